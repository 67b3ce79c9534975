"""``help()`` teaches: every public name states its arguments and options, and has an example."""

import doctest
import inspect
import re

import pytest
from qiskit_experiments.framework import BaseAnalysis, BaseExperiment, BatchExperiment

import qiskit_qudit_readout as qr

PUBLIC = {name: getattr(qr, name) for name in qr.__all__}
METHODS = {
    method.__qualname__: method
    for public in PUBLIC.values()
    if inspect.isclass(public)
    for attribute in dir(public)
    if not attribute.startswith("_") and inspect.isroutine(method := getattr(public, attribute))
    if (getattr(method, "__module__", None) or "").startswith(qr.__name__)
    if ":meta private:" not in (inspect.getdoc(method) or "")
}
CALLABLES = PUBLIC | METHODS
# Users are given these, and do not make them.
RETURNED = ("CalibrationRun", "QuditError")


def described(public):
    """The names that have an entry in the docstring."""
    return set(re.findall(r"^ +\**(\w+)(?: \(.*\))?:", inspect.cleandoc(public.__doc__), re.M))


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_an_example(name):
    assert doctest.DocTestParser().get_examples(PUBLIC[name].__doc__)


@pytest.mark.parametrize("name", [name for name in CALLABLES if name not in RETURNED])
def test_it_states_its_arguments_and_what_it_returns(name):
    public = CALLABLES[name]
    signature = inspect.signature(public.__init__ if inspect.isclass(public) else public)
    arguments = set(signature.parameters) - {"self", "cls", "args", "kwargs"}
    assert arguments <= described(public)
    if not inspect.isclass(public) and signature.return_annotation not in (None, "None"):
        assert re.search(r"^(Returns:|Yields:|Return )", inspect.getdoc(public), re.M)


@pytest.mark.parametrize("name", PUBLIC)
def test_it_lists_its_options(name):
    public, options = PUBLIC[name], set()
    if inspect.isclass(public) and issubclass(public, BaseExperiment):
        options = set(public._default_experiment_options())
        options -= set(BatchExperiment._default_experiment_options())
    elif inspect.isclass(public) and issubclass(public, BaseAnalysis):
        options = set(public._default_options()) - set(BaseAnalysis._default_options())
    assert options <= described(public)
