"""The package's shape: imports point down the layers, and every public name is real."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import qiskit_qudit_readout as package

ROOT = Path(package.__file__).parent
LAYERS = [
    *("cli", "workflow", "experiments", "analysis", "backends", "io", "visualization"),
    *("compiler", "calibrations", "circuit", "fitting", "inference", "physics"),
]
OUTSIDE_ALLOWED = {
    "physics": {"numpy", "scipy"},
    "inference": {"numpy", "scipy"},
    "fitting": {"numpy", "scipy"},
}


def imports(layer):
    """Every module that a layer imports, as a list of its name's parts."""
    for path in (ROOT / layer).rglob("*.py"):
        parent = ".".join(path.relative_to(ROOT.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), parent)
                yield from ([*module.split("."), alias.name] for alias in node.names)


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    used = {parts[1] for parts in imports(layer) if parts[0] == package.__name__}
    assert not used & {*LAYERS[: LAYERS.index(layer)], *package.__all__}


@pytest.mark.parametrize("layer", ["workflow", "experiments", "analysis"])
def test_nothing_that_calibrates_can_see_a_backends_insides(layer):
    assert not [parts for parts in imports(layer) if parts[:2] == [package.__name__, "backends"]]


@pytest.mark.parametrize(("layer", "allowed"), OUTSIDE_ALLOWED.items())
def test_the_mathematics_stands_without_qiskit(layer, allowed):
    used = {parts[1] if parts[0] == package.__name__ else parts[0] for parts in imports(layer)}
    assert used - sys.stdlib_module_names <= {*allowed, *LAYERS, "_arrays"}


@pytest.mark.parametrize("name", package.__all__)
def test_a_public_name_is_documented(name):
    assert getattr(package, name).__doc__
    assert name in (Path(__file__).parents[1] / "docs" / "reference" / "api.md").read_text()
