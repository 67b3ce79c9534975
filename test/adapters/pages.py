"""Runs what an adapter's page shows, and the command, where that adapter's library is installed."""

import doctest
import pkgutil
import re
from importlib import import_module
from pathlib import Path

from qiskit_qudit_readout import CalibrationRun, QuditCalibrations
from qiskit_qudit_readout.cli import main

PAGES = Path(__file__).parents[2] / "docs" / "reference"


def run_examples(page):
    """Execute the page's ``py`` blocks in order, and return the names that they define."""
    path, names = PAGES / f"{page}.md", {"__name__": "__main__"}
    for block in re.findall(
        r"^```py\n(.*?)^```", path.read_text("utf-8"), re.MULTILINE | re.DOTALL
    ):
        exec(compile(block, str(path), "exec"), names)
    return names


def run_doctests(adapter, **names):
    """Run the examples in the docstrings of an adapter's package, which may use ``names``."""
    package = import_module(f"qiskit_qudit_readout.backends.{adapter}")
    modules = pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
    results = [doctest.testmod(import_module(m.name), extraglobs=names) for m in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def run_command(page, table, folder, *flags):
    """Calibrate the backend that the page's command names: the status, the run, the saved table."""
    (factory,) = re.findall(r"--backend (\S+)", (PAGES / f"{page}.md").read_text("utf-8"))
    file, out = folder / "cals.json", folder / "run"
    table.save(file)
    arguments = ["--backend", factory, "--calibrations", file, "--out", out, "--update", *flags]
    status = main(["calibrate", *map(str, arguments)])
    return status, CalibrationRun.load(out), QuditCalibrations.load(file)
