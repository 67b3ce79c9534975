"""A sample of the study that ``python -m benchmarks.fits`` runs on 500 sweeps of each kind."""

import pytest

from test.imperfect import KINDS, study

pytestmark = pytest.mark.parametrize("kind", KINDS)


@pytest.mark.parametrize("count", [6, pytest.param(70, marks=pytest.mark.slow)])
def test_imperfect_sweeps_come_out_right(kind, count):
    tally = study(kind, range(count))
    assert not tally.wrong
    assert len(tally.right) >= 0.97 * count
    # 85%, less two standard deviations of a sample of this size.
    assert tally.coverage >= 0.85 - 0.7 / count**0.5


@pytest.mark.parametrize("count", [3, pytest.param(30, marks=pytest.mark.slow)])
def test_noise_and_backgrounds_are_rated_bad(kind, count):
    assert len(study(kind, range(count), empty=True).bad) == count
