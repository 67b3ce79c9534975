import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

from qiskit_qudit_readout.backends.loops import find_loops, fold_repeats, varies
from qiskit_qudit_readout.backends.schedule import Readout, Schedule, TimedDrive, Track
from qiskit_qudit_readout.circuit.pulses import Drive, Tone

X01 = Drive(0, 1, 5.0e9, 0.2, 64, 16)
X12 = Drive(1, 2, 4.7e9, 0.15, 64, 16)
TONE = Tone(7e9, 0.3, 800)


def track(*drives, tone=TONE, wait=0):
    end = 64 * len(drives) + wait
    timed = tuple(TimedDrive(64 * index, drive) for index, drive in enumerate(drives))
    return Track(timed, Readout(end, tone), end)


def spectroscopy(points):
    return [track(replace(X01, frequency=f)) for f in np.linspace(4.9871e9, 5.0133e9, points)]


def rabi(points, repeats=1):
    return [track(*[replace(X01, amplitude=a)] * repeats) for a in np.linspace(0, 0.4, points)]


def readout_sweep(frequencies):
    levels = [(), (X01,), (X01, X12)]
    return [track(*up, tone=replace(TONE, frequency=f)) for f in frequencies for up in levels]


def job(*qubits):
    return [
        Schedule({q: tracks[row] for q, tracks in enumerate(qubits) if row < len(tracks)})
        for row in range(max(map(len, qubits)))
    ]


def tones(series):
    return {tone.qubit: tone.frequencies for tone in series.tones}


def layout(schedules, **options):
    """Of each loop, how many series and how many steps."""
    return [(len(loop), len(loop[0].indices)) for loop in find_loops(schedules, tones, **options)]


@pytest.mark.parametrize("even", [False, True])
def test_sweeps_one_after_another_are_told_apart(even):
    assert layout(job(spectroscopy(201) + rabi(51)), even=even) == [(1, 201), (1, 51)]


def test_a_reference_does_not_take_the_first_point_of_a_sweep():
    assert layout(job([track(X01), *spectroscopy(9)]), even=True) == [(1, 1), (1, 9)]


def test_qubits_side_by_side_are_cut_where_either_changes():
    schedules = job(spectroscopy(41) + rabi(20), spectroscopy(45) + rabi(7))
    assert layout(schedules) == [(1, 41), (1, 4), (1, 7), (1, 9)]


def test_levels_stay_interleaved_at_uneven_frequencies():
    frequencies = 7e9 + 1e5 * np.arange(10.0) ** 2
    (loop,) = find_loops(job(readout_sweep(frequencies)), tones)
    assert [series.indices for series in loop] == [tuple(range(k, 30, 3)) for k in range(3)]
    assert all(tones(series) == {0: tuple(frequencies)} for series in loop)


def test_an_even_stack_gets_the_even_stretches():
    frequencies = 7e9 + 1e5 * np.array([0, 1, 2, 3, 10, 15, 20, 22.5])
    assert layout(job(readout_sweep(frequencies)), even=True) == [(3, 4), (3, 3), (3, 1)]


def test_one_hertz_is_uneven():
    assert layout(job(readout_sweep(7e9 + np.array([0, 1e5, 2e5, 3e5 + 1]))), even=True) == [
        (3, 3),
        (3, 1),
    ]


def test_a_repeated_pulse_is_swept_in_every_place():
    (loop,) = find_loops(job(rabi(15, 2) + rabi(15, 10)), tones)
    assert [sum(varies(p.amplitudes) for p in series.pulses) for series in loop] == [2, 10]


def test_waits_and_repeats_share_one_loop_without_a_sweep():
    tracks = [track(X01, wait=wait) for wait in (0, 16, 2_000_000)] * 2
    assert layout(job(tracks)) == [(6, 1)]


drives = st.builds(
    replace,
    st.sampled_from([X01, X12]),
    frequency=st.sampled_from([5.0e9, 5.1e9, 5.2e9, 5.5e9]),
    amplitude=st.sampled_from([0.1, 0.2]),
    phase=st.sampled_from([0.0, 0.0, 1.0]),
)
tracks = st.builds(
    lambda pulses, frequency: track(*pulses, tone=replace(TONE, frequency=frequency)),
    st.lists(drives, max_size=1),
    st.sampled_from([7.0e9, 7.1e9, 7.2e9]),
)


@given(st.lists(st.lists(tracks, min_size=1, max_size=30), min_size=1, max_size=2), st.booleans())
def test_the_loops_play_each_schedule_once_and_unchanged(qubits, even):
    schedules, played = job(*qubits), []
    for loop in find_loops(schedules, tones, even=even):
        assert len({len(series.indices) for series in loop}) == 1
        assert len({tones(series)[0] for series in loop if 0 in tones(series)}) <= 1
        for series in loop:
            played += series.indices
            for step, index in enumerate(series.indices):
                asked = [
                    (qubit, *timed)
                    for qubit, own in schedules[index].tracks.items()
                    for timed in (*own.drives, own.readout)
                ]
                values = [(p, p.frequencies[step], p.amplitudes[step]) for p in series.pulses]
                assert asked == [
                    (p.qubit, p.start, replace(p.first, frequency=f, amplitude=a))
                    for p, f, a in values
                ]
            if even:
                assert all(np.allclose(np.diff(p.frequencies, 2), 0) for p in series.pulses)
    assert sorted(played) == list(range(len(schedules)))


WITHOUT_LIBRARIES = """
import sys
sys.modules.update(qibolab=None, laboneq=None)
from qiskit_qudit_readout.backends import laboneq, qibolab
for use in (
    qibolab.dummy_backend,
    lambda: qibolab.QibolabBackend(None),
    laboneq.emulated_backend,
    lambda: laboneq.LabOneQBackend(None, {}),
):
    try:
        use()
    except ImportError as error:
        print(error)
"""


def test_a_missing_library_gives_the_install_command():
    command = [sys.executable, "-c", WITHOUT_LIBRARIES]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    for line, extra in zip(lines, ["qibolab", "qibolab", "laboneq", "laboneq"], strict=True):
        assert f'pip install ".[{extra}]"' in line


@given(st.lists(st.integers(0, 4), min_size=1, max_size=40), st.integers(1, 12))
def test_folding_keeps_every_circuit_and_joins_only_equal_ones(kinds, least_saving):
    schedules = [Schedule({0: Track(end=kind)}) for kind in kinds]
    groups = fold_repeats(schedules, least_saving)
    assert sorted(index for places in groups for index in places.flat) == list(range(len(kinds)))
    for places in groups:
        assert all(len({kinds[index] for index in row}) == 1 for row in places)
        assert places.shape[1] == 1 or places.size - len(places) >= least_saving
    if max(map(kinds.count, kinds)) > least_saving:
        assert sum(map(len, groups)) < len(kinds)
