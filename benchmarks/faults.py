"""Calibrate ququarts with the faults of a real fridge: ``python -m benchmarks.faults``.

The devices are those of ``test/fridge.py``, which shares no code with the package. Each run is
judged by the device's true state. All the studies together take about a quarter of an hour.
"""

import argparse
import logging

import numpy as np

import qiskit_qudit_readout as qr
from test.fridge import SINGLE, Faults, mixture
from test.judge import GATES, Truth, best_error, calibrated


def rate(devices: dict, **options) -> None:
    """Print a line for each device that is not right or is flagged, and then the totals."""
    rows = []
    for seed, (name, faults) in enumerate(devices.items()):
        run, backend = calibrated(faults, seed=seed, **options)
        truth = Truth.of(run, backend)
        rows.append(
            (truth.right, bool(run.flagged), bool(truth.hidden), len(backend.jobs), backend.shots)
        )
        if run.flagged or not truth.right:
            print(
                f"  {name}: excess {truth.excess:.1e}, xi {truth.xi_ratio:.2f}, {run.flagged}",
                flush=True,
            )
    right, flagged, hidden, jobs, shots = np.array(rows).T
    print(
        f"  {right.sum()} of {len(rows)} right, {flagged.sum()} flagged, {hidden.sum()} with a "
        f"hidden error; median {np.median(jobs):.0f} jobs and {np.median(shots):,.0f} shots"
    )


def singles(count: int) -> None:
    """Each fault by itself."""
    rate({name: Faults(**faults) for name, faults in list(SINGLE.items())[:count]})


def mixtures(count: int) -> None:
    """Random mixtures of the faults."""
    rate({seed: mixture(seed) for seed in range(count)})


def clean(count: int, fine: bool = False) -> None:
    """The cost and the accuracy when nothing is wrong."""
    rows = []
    for seed in range(count // 5):
        run, backend = calibrated(Faults(ng=0.05 * (seed % 10)), seed=seed, fine=fine)
        truth, device = Truth.of(run, backend), backend.devices[0]
        excess = [
            e - best_error(device, run.calibrations.drive(0, g)) for g, e in truth.errors.items()
        ]
        cost = len(backend.jobs), backend.shots, len(run.flagged)
        rows.append((*cost, max(truth.errors.values()), max(excess), truth.xi_ratio))
    names = ("jobs", "shots", "flagged", "worst error", "excess over the best", "xi over the best")
    for name, values in zip(names, np.array(rows).T, strict=True):
        print(f"  {name}: median {np.median(values):.4g}, most {values.max():.4g}")


def fine(count: int) -> None:
    """The same with ``fine=True``."""
    clean(count, fine=True)


def stated(count: int) -> None:
    """The stated transfer errors over the true ones, where those exceed 0.2%."""
    rng = np.random.default_rng(0)
    kinds = {
        "parity": lambda: Faults(
            parity=True, anharmonicity=-rng.uniform(280e6, 350e6), ng=rng.uniform(0, 0.2)
        ),
        "two-level system": lambda: Faults(tls=(int(rng.integers(3)), rng.uniform(-15e6, 15e6))),
    }
    for name, draw in kinds.items():
        ratios = []
        for seed in range(count // 4):
            run, backend = calibrated(faults := draw(), seed=seed)
            for gate in GATES:
                true = backend.devices[0].error(run.calibrations.drive(0, gate))
                if true > 2e-3 and gate in run.transfer_errors[0]:
                    ratios.append(run.transfer_errors[0][gate].n / true)
                    if not 0.5 < ratios[-1] < 2:
                        print(f"  {seed} {faults.tls} {gate}: {ratios[-1]:.2f} of {true:.4f}")
        within = np.mean(np.abs(np.log2(np.clip(ratios, 1e-9, None))) < 1)
        print(f"  {name}: {within:.0%} of {len(ratios)} within a factor of two")


def unchanged(count: int) -> None:
    """How often ``recalibrate`` does more than its one job on a device that has not changed."""
    jobs, shots = [], []
    for seed in range(count):
        run, backend = calibrated(Faults(), seed=seed)
        for _ in range(3):
            again = qr.recalibrate(backend, [0], run.calibrations)
            jobs.append(len(again.record.jobs))
            shots.append(again.record.jobs[0].shots)
    print(f"  {sum(n > 1 for n in jobs)} of {len(jobs)} went on; {max(shots):,} shots at first")


STUDIES = {study.__name__: study for study in (singles, mixtures, clean, fine, stated, unchanged)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"from {', '.join(STUDIES)}")
    parser.add_argument("--count", type=int, default=100, help="sets the size of each study")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.names or STUDIES:
        print(STUDIES[name].__doc__, flush=True)
        STUDIES[name](arguments.count)
