"""Read a user's data, whatever its format."""

import os
from pathlib import Path
from typing import Any

from qiskit_experiments.framework import ExperimentData

from . import npz
from .options import ReadOptions
from .sweep import Sweep


def load_sweep(path: str | os.PathLike[str], **options: Any) -> Sweep:
    """Read IQ data as a sweep."""
    read = npz.read_npy if Path(path).suffix == ".npy" else npz.read_npz
    return read(Path(path), ReadOptions(**options))


def load_data(path: str | os.PathLike[str], **options: Any) -> ExperimentData:
    """Read IQ data, ready for any analysis."""
    return load_sweep(path, **options).to_experiment_data()
