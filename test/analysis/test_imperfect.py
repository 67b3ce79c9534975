"""A sample of the study that ``python -m benchmarks.fits`` runs on 500 sweeps of each kind."""

import pytest

from test.imperfect import KINDS, study

# The slow samples each take a few seconds.
SLOW = {kind: 500 if kind == "decay" else 70 for kind in KINDS}


@pytest.mark.parametrize(
    ("kind", "count"),
    [(kind, 6) for kind in KINDS]
    + [pytest.param(*c, marks=pytest.mark.slow) for c in SLOW.items()],
)
def test_imperfect_sweeps_come_out_right(kind, count):
    tally = study(kind, range(count))
    assert not tally.wrong
    assert len(tally.right) >= 0.97 * count
    # 85%, less two standard deviations of a sample of this size.
    assert tally.coverage >= 0.85 - 0.7 / count**0.5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [3, pytest.param(30, marks=pytest.mark.slow)])
def test_noise_and_backgrounds_are_rated_bad(kind, count):
    assert len(study(kind, range(count), empty=True).bad) == count
