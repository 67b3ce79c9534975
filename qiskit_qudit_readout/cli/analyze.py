"""Analyse IQ data from a file, with no backend."""

import argparse
import re
import sys
import warnings
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..analysis.base import QuditAnalysis
    from ..io.sweep import Sweep

# For each kind: the analysis, and what a sweep without a name is of.
_KINDS = {
    "readout": ("ReadoutSweepAnalysis", "state"),
    "rabi": ("RabiAnalysis", "amplitude"),
    "spectroscopy": ("SpectroscopyAnalysis", "frequency"),
    "resonator": ("ResonatorAnalysis", "frequency"),
    "ramsey": ("RamseyAnalysis", "delay"),
    "t1": ("DecayAnalysis", "delay"),
}
_LINES = ("strongest", "narrowest", "widest", "lowest", "highest")
_POWERS = {"ghz": 9, "mhz": 6, "khz": 3, "hz": 0, "s": 0, "ms": -3, "us": -6, "μs": -6, "ns": -9}
_MOST_VALUES = 1_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("kind", choices=_KINDS, help="what was measured")
    parser.add_argument("file", type=Path, help="a data file, or the folder of a lab's run")
    parser.add_argument("--json", action="store_true", help="print the results as one JSON object")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="write the figure, the results and a report here"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace those files in DIR")

    add = parser.add_argument_group("what the file does not say").add_argument
    add("--levels", type=int, metavar="N", help="the shots are N equal blocks, of states 0, 1, ...")
    add("--qubit", help="which qubit to read, such as 13 or q13")
    add("--axes", metavar="ROLES", help="the role of each axis, such as shot,state,iq")
    add("--sheet", help="which sheet of a workbook to read, by name or number")
    add("--job-input", type=Path, metavar="FILE", help="the input file of the Qiskit job")
    add("--decimal", choices=".,", metavar="MARK", help="the decimal mark, . or ,")
    for flag, metavar, text in [
        ("--column", "ROLE=NAME", "the column, by name or number, for a role such as i, q, state"),
        ("--unit", "ROLE=UNIT", "such as frequency=GHz, phase=deg or magnitude=dB"),
        ("--values", "ROLE=VALUES", "the sweep, such as amplitude=-1:1:201 or state=g,e,f"),
        ("--select", "NAME=VALUE", "keep one slice, such as amplitude=0.02 or flux=0.1"),
    ]:
        add(flag, action="append", default=[], metavar=metavar, help=text)

    add = parser.add_argument_group("what to fit").add_argument
    add("--two-photon", action="store_true", help="a quadratic Rabi law, or the narrowest line")
    add("--near", metavar="FREQUENCY", help="the line nearest to this, such as 5.998GHz")
    add("--line", choices=_LINES, help="which of several lines is meant")


def run(arguments: argparse.Namespace) -> int:
    """Analyse the file and print what was found."""
    from ..io.load import load_sweep
    from . import findings as output

    analysis = _analysis(arguments)
    if arguments.out is not None and not arguments.overwrite:
        output.require_free(arguments.out)
    # Held back until the analysis is done, so that a refusal stays one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        sweep = load_sweep(arguments.file, **_read_options(arguments))
        _require_no_other_sweep(sweep, arguments.kind)
        findings = analysis.analyze(sweep)
        if remark := sweep.metadata.get("remark"):
            findings = replace(findings, notes=(*findings.notes, str(remark)))
        outcome = output.Outcome(arguments.kind, arguments.file, findings, _one_line_each(caught))
        if arguments.out is not None:
            outcome.save(arguments.out)
    for remark in _one_line_each(caught):
        print(f"qudit-readout: warning: {remark}", file=sys.stderr)
    if arguments.json:
        print(outcome.json())
    else:
        outcome.show()
        if arguments.out is not None:
            print(f"Report: {arguments.out / output.REPORT}")
    return 0 if findings.problem is None else 1


def _require_no_other_sweep(sweep: "Sweep", kind: str) -> None:
    """Refuse a sweep of the delay that an analysis of another kind would average over."""
    delays = list(sweep.coordinates.get("delay", ()))
    if _KINDS[kind][1] == "delay" or len(set(delays)) < 2:
        return
    others = [values for name, values in sweep.coordinates.items() if name != "delay"]
    if others and len(set(zip(*others, strict=True))) < len(delays):
        raise ValueError(
            f"The file also sweeps the delay, which a {kind} analysis would average over. "
            f"Keep one with --select delay={delays[0]:g}, or analyse it as ramsey or t1."
        )


def _one_line_each(caught: list[warnings.WarningMessage]) -> list[str]:
    return list(dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught))


def _analysis(arguments: argparse.Namespace) -> "QuditAnalysis":
    kind = arguments.kind
    if arguments.near and kind not in ("spectroscopy", "resonator"):
        raise ValueError(f"--near is for spectroscopy and resonator, not for {kind}.")
    if arguments.line and kind != "spectroscopy":
        raise ValueError(f"--line is for spectroscopy, not for {kind}.")
    if arguments.two_photon and kind not in ("rabi", "spectroscopy"):
        raise ValueError(f"--two-photon is for rabi and spectroscopy, not for {kind}.")
    name = "QuadraticRabiAnalysis" if arguments.two_photon and kind == "rabi" else _KINDS[kind][0]
    analysis: QuditAnalysis = getattr(import_module("..", __package__), name)()
    near = None if arguments.near is None else _number(arguments.near)
    if kind == "resonator":
        analysis.options.update_options(near=near)
    if kind == "spectroscopy":
        implied = "narrowest" if arguments.two_photon and near is None else None
        analysis.options.update_options(near=near, line=arguments.line or implied)
    return analysis


def _read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    swept = _KINDS[arguments.kind][1]
    values = _pairs("--values", arguments.values, default=swept)
    return {
        "levels": arguments.levels,
        "qubit": arguments.qubit,
        "columns": _pairs("--column", arguments.column),
        "axes": arguments.axes and [role.strip().lower() for role in arguments.axes.split(",")],
        "values": {role: _values(role, text) for role, text in values.items()},
        "units": _pairs("--unit", arguments.unit),
        "select": {
            role: _selected(role, text)
            for role, text in _pairs("--select", arguments.select).items()
        },
        "job_input": arguments.job_input,
        "decimal": arguments.decimal,
        "kind": arguments.kind,
        "sheet": arguments.sheet,
    }


def _pairs(flag: str, texts: list[str], default: str | None = None) -> dict[str, str]:
    pairs = {}
    for text in texts:
        role, equals, value = text.partition("=")
        if not equals and default is None:
            raise ValueError(f"{flag} takes ROLE=VALUE; got {text!r}.")
        pairs[role.strip().lower() if equals else str(default)] = value if equals else text
    return pairs


def _values(role: str, text: str) -> Any:
    import numpy as np

    if ":" not in text:
        return [entry if role == "state" else _number(entry) for entry in text.split(",")]
    *ends, count = text.split(":")
    if len(ends) != 2 or not count.isdecimal() or int(count) > _MOST_VALUES:
        raise ValueError(f"--values takes FIRST:LAST:COUNT or a list with commas; got {text!r}.")
    return np.linspace(_number(ends[0]), _number(ends[1]), int(count))


def _number(text: str) -> float:
    """A number, which may end in a unit of frequency or of time."""
    ending = rf"\s*({'|'.join(_POWERS)})$"
    try:
        return float(re.sub(ending, lambda unit: f"e{_POWERS[unit[1]]}", text.strip().casefold()))
    except ValueError:
        raise ValueError(f"{text!r} is not a number, such as 0.5, 5.1e9, 5.1GHz or 20us.") from None


def _selected(name: str, text: str) -> float | str:
    """A number for a swept quantity. A state, or a column of the user's own, may hold words."""
    from ..io.options import SWEPT

    try:
        return text if name == "state" else _number(text)
    except ValueError:
        if name in SWEPT:
            raise
        return text
