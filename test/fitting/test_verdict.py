from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t

from qiskit_qudit_readout.fitting.verdict import Advice, Evidence, Rival, chance_of_gain, judge

ADVICE = Advice("no signal", "misfit", "imprecise", "ambiguous")
SOUND = Evidence(5.0, error=0.01, tolerance=0.1, chance=1e-9, misfit=0.01)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({}, None),
        ({"chance": 1e-3}, "no signal"),
        ({"misfit": 0.3}, "misfit"),
        ({"error": 0.2}, "imprecise"),
        ({"rivals": [Rival(6.0, 3.0)]}, "ambiguous"),
        ({"rivals": [Rival(np.nan, 3.0)]}, "ambiguous"),
        ({"rivals": [Rival(6.0, 50.0), Rival(5.02, 0.1)]}, None),
    ],
)
def test_each_way_of_failing_gets_its_advice(change, problem):
    assert judge(replace(SOUND, **change), ADVICE) == problem


@pytest.mark.parametrize("name", ["value", "error", "tolerance", "chance", "misfit"])
def test_what_is_not_known_is_not_good(name):
    assert judge(replace(SOUND, **{name: np.nan}), ADVICE) is not None


def test_one_extra_parameter_is_students_test():
    assert chance_of_gain(9.0, 1, 20, places=3) == pytest.approx(3 * 2 * t.sf(3.0, 20))
