"""Compare the readout strategies, for a device's parameters or a run's measured sweep."""

import argparse
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .analyze import _number
from .terminal import print_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..inference.planning import ReadoutPlan
    from ..physics.resonator import Resonator
    from ..physics.transmon import Transmon

# Qubit 4 of ibm_lagos, as in the paper, which gives no resonator frequency.
_DEVICE = {
    "frequency": ("5.283628GHz", "of the 0-1 transition"),
    "anharmonicity": ("-339.234MHz", "write it with =, as it is negative"),
    "resonator": ("7.25GHz", "the bare resonator's frequency"),
    "coupling": ("100MHz", "g of the 0-1 transition"),
    "kappa": ("5MHz", "the resonator's linewidth"),
    "noise": ("0.13", "a cloud's SD, in diameters of the resonator's circle"),
    "levels": ("4", "how many levels"),
}
_FILES = _RESULTS, _PLANS, _MAP = "plans.json", "plans.png", "map.png"


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add = parser.add_argument
    add("folder", nargs="?", type=Path, metavar="RUN_FOLDER", help="plan from this run's sweep")
    add("--qubit", type=int, help="which qubit of the run (default: its first)")
    add("--shots", type=int, default=1000, help="shots in all (default: 1000)")
    add("--std", type=float, default=0.01, help="say how many shots give this SD (default: 0.01)")
    add(
        "--populations",
        type=float,
        nargs="+",
        metavar="P",
        help="the expected state (default: even)",
    )
    add("--json", action="store_true", help="print the plans as one JSON object")
    add("--out", type=Path, metavar="DIR", help="write the plans, their figure and the map here")
    add("--overwrite", action="store_true", help="replace those files in DIR")
    add = parser.add_argument_group("the device, if there is no run folder").add_argument
    for name, (default, text) in _DEVICE.items():
        add(f"--{name}", help=f"{text} (default: {default})")


def run(arguments: argparse.Namespace) -> int:
    """Make the four plans and print them side by side."""
    from ..inference.planning import STRATEGIES

    if not 0 < arguments.std < 1:
        raise ValueError(f"--std must lie between 0 and 1, such as 0.01; got {arguments.std}.")
    if arguments.out is not None and arguments.out.is_file():
        raise ValueError(f"{arguments.out} is a file. Name a folder for --out.")
    if arguments.out is not None and not arguments.overwrite:
        for path in filter(Path.exists, (arguments.out / name for name in _FILES)):
            raise ValueError(f"{path} exists. Choose another --out, or add --overwrite.")
    first, source = _modelled(arguments) if arguments.folder is None else _measured(arguments)
    plans = [first.replan(strategy=strategy) for strategy in STRATEGIES]
    summary = {
        "source": source,
        "target_std": arguments.std,
        "plans": {plan.strategy: _summary(plan, arguments.std) for plan in plans},
    }
    if arguments.out is not None:
        _save(arguments, plans, summary)
    if arguments.json:
        print(json.dumps(summary, allow_nan=False))
    else:
        _show(summary, arguments.shots)
        if arguments.out is not None:
            print(f"The plans and their figures are in {arguments.out}")
    return 0


def _device(arguments: argparse.Namespace) -> "tuple[Transmon, Resonator, float, int]":
    from ..physics.resonator import Resonator
    from ..physics.transmon import Transmon

    given = {name: _number(vars(arguments)[name] or text) for name, (text, _) in _DEVICE.items()}
    for name in ("frequency", "resonator", "coupling", "kappa"):
        if not 1e3 <= given[name] < math.inf:
            raise ValueError(f"--{name} is in Hz unless it has a unit: try {_DEVICE[name][0]}.")
    if not -math.inf < given["anharmonicity"] <= -1e3:
        raise ValueError(
            "--anharmonicity is negative, and in Hz unless it has a unit: try "
            f"--anharmonicity={_DEVICE['anharmonicity'][0]}."
        )
    if given["levels"] not in range(2, 11):
        raise ValueError(f"--levels must be from 2 to 10; got {arguments.levels}.")
    if not 0 < given["noise"] < math.inf:
        raise ValueError(f"--noise must be positive, such as 0.13; got {arguments.noise}.")
    return (
        Transmon.from_spectrum(given["frequency"], given["anharmonicity"]),
        Resonator(given["resonator"], given["kappa"], given["coupling"]),
        given["noise"],
        int(given["levels"]),
    )


def _modelled(arguments: argparse.Namespace) -> "tuple[ReadoutPlan, str]":
    from ..inference.planning import plan_readout
    from ..inference.planning.regimes import model_sweep

    if arguments.qubit is not None:
        raise ValueError("--qubit chooses a qubit of a run. Name the run folder too.")
    transmon, resonator, noise, levels = _device(arguments)
    frequencies, centers = model_sweep(transmon, resonator, levels)
    plan = plan_readout(
        centers, noise, arguments.shots, populations=arguments.populations, frequencies=frequencies
    )
    return plan, f"the model, with kappa = {resonator.kappa / 1e6:g} MHz and noise {noise:g}"


def _measured(arguments: argparse.Namespace) -> "tuple[ReadoutPlan, str]":
    from ..analysis.planning import plan_from_sweep
    from ..workflow.folder import RunFolder

    if given := [f"--{name}" for name in _DEVICE if vars(arguments)[name] is not None]:
        raise ValueError(f"A run folder brings its own device. Leave out {', '.join(given)}.")
    folder = RunFolder(arguments.folder)
    record = folder.read()
    qubit = record.settings.qubits[0] if arguments.qubit is None else arguments.qubit
    sweep = folder.readout_sweep(qubit)
    plan = plan_from_sweep(sweep, arguments.shots, populations=arguments.populations)
    return plan, f"the readout sweep of qubit {qubit} on {record.settings.backend}"


def _summary(plan: "ReadoutPlan", std: float) -> dict[str, Any]:
    assert plan.frequencies is not None
    return {
        "frequencies": plan.frequencies[plan.used].tolist(),
        "shots": plan.shots[plan.used].tolist(),
        "std": plan.std.tolist(),
        "mean_std": float(plan.std.mean()),
        "shots_for_target": plan.shots_for(std) if plan.least_std < std else None,
    }


def _show(summary: dict[str, Any], shots: int) -> None:
    from ..visualization.report import Table

    rows = [
        (
            strategy,
            "\n".join(
                f"{count} at {frequency / 1e9:.6f}"
                for count, frequency in zip(plan["shots"], plan["frequencies"], strict=True)
            ),
            " ".join(f"{std:.4f}" for std in plan["std"]),
            f"{plan['mean_std']:.4f}",
            f"{plan['shots_for_target']:,}" if plan["shots_for_target"] else "out of reach",
        )
        for strategy, plan in summary["plans"].items()
    ]
    columns = ("Strategy", "Shots at GHz", "SD of each level", "Mean SD")
    target = f"Shots for SD {summary['target_std']:g}"
    print_table(Table((*columns, target), rows, caption=f"{shots} shots, from {summary['source']}"))


def _save(
    arguments: argparse.Namespace, plans: "Sequence[ReadoutPlan]", summary: dict[str, Any]
) -> None:
    from .._files import replacing, write_text
    from ..visualization.plans import plans_figure

    arguments.out.mkdir(parents=True, exist_ok=True)
    assert plans[0].frequencies is not None
    figures = {_PLANS: plans_figure(plans, plans[0].frequencies)}
    if arguments.folder is None:
        figures[_MAP] = _map(arguments)
    write_text(arguments.out / _RESULTS, json.dumps(summary, allow_nan=False, indent=1) + "\n")
    for name, figure in figures.items():
        with replacing(arguments.out / name) as draft:
            figure.savefig(draft, dpi=130)


def _map(arguments: argparse.Namespace) -> "Figure":
    import numpy as np

    from ..inference.planning.regimes import strategy_map
    from ..visualization.plans import map_figure

    transmon, resonator, noise, levels = _device(arguments)
    # The regimes meet where kappa equals the split of the resonances.
    split = np.median(np.abs(np.diff(resonator.resonances(transmon, levels))))
    kappas = np.geomspace(min(split / 6, resonator.kappa), max(8 * split, resonator.kappa), 12)
    noises = np.geomspace(min(0.05, noise), max(1, noise), 9)
    stds = strategy_map(
        transmon,
        resonator,
        kappas,
        noises,
        levels=levels,
        shots=arguments.shots,
        populations=arguments.populations,
    )
    return map_figure(kappas, noises, stds, (resonator.kappa, noise))
