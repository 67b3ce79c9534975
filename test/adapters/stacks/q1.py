"""A Qblox cluster with no instrument: Qblox's dummy takes the upload, and q1simulator plays it."""

import re
from collections import defaultdict

import numpy as np
import pytest

from test.adapters.bench import Piece, Shot, attach, qubit_read_at

qblox = pytest.importorskip("qblox_instruments")
core = pytest.importorskip("q1simulator.q1core")
rendering = pytest.importorskip("q1simulator.rt_renderer")

FLUX_SLOT, DRIVE_SLOT, READOUT_SLOT = 2, 4, 6
MODULES = {FLUX_SLOT: "QCM", DRIVE_SLOT: "QCM_RF", READOUT_SLOT: "QRM_RF"}
# The modulator scales its output by this, so one DAC code is more than 2**-15 of an envelope.
_MODULATOR = np.sqrt(0.5)
CODE = 2**-15 / _MODULATOR
# Both drivers load the number of shots in one line.
_SHOTS = re.compile(
    r"(move\s+)(\d+)(,\s*R\d+\s*#\s*(?:init shots counter|iterator for loop with label loop\d+))"
)


class _Alone:
    """Takes the place of the other sequencers. ``_align`` lets them wait for each other after."""

    def wait_sync_sequencer(self, name, time):
        return time

    def __getattr__(self, name):
        return lambda *arguments: None


class _Renderer(rendering.Renderer):
    """Keeps what is rendered as pieces, and skips silence."""

    def reset(self):
        super().reset()
        self.pieces, self.acquired, self.syncs = [], [], []
        # The real-time clock starts with its first instruction, after the registers are loaded.
        self.time = 300
        self.no_render_till_sync, self.max_render_time = False, 2**62

    def wait_sync(self, wait_after):
        self.syncs.append(self.time)
        self._render(wait_after)

    def _render(self, time):
        assert 4 <= time <= 65535, f"The sequencer cannot wait for {time} ns."
        start, end = self.time, self.time + int(time)
        sounding = time if self.settings.awg_offs.any() else min(max(self.waves_end) - start, time)
        if sounding > 0:
            super()._render(max(sounding, 4))
            # q1simulator cuts toward zero, so a code stands for the middle of its step.
            i, q = (codes + np.sign(codes) / 2 for codes in (self.out0.pop(), self.out1.pop()))
            wave = (i + 1j * q) / (2**15 * _MODULATOR)
            if wave.any():
                self.pieces.append((len(self.syncs), start, wave))
        self.time = end

    def _add_acquisition(self, index, bin_index, duration, *weights):
        assert bin_index < self.acquisitions[index]
        event = (self.time, int(index), int(bin_index), duration, self.nco_frequency, weights)
        self.acquired.append((len(self.syncs), *event))


def _play(sequencer, is_qrm):
    """Run two shots of what was uploaded: enough to see that they are alike, and where they go."""
    uploaded = sequencer.sequence.cache.get(get_if_invalid=False)
    (shots,) = [int(match[2]) for match in _SHOTS.finditer(uploaded["program"])] or [1]
    renderer = _Renderer(sequencer.name, _Alone())
    renderer.mod_en_awg, renderer.nco_frequency = sequencer.mod_en_awg(), sequencer.nco_freq()
    # q1simulator would cut each sample toward zero. Here the memory holds the nearest code.
    waveforms = uploaded["waveforms"].values()
    renderer.set_waveforms(
        {w["index"]: np.round(np.array(w["data"]) * 2**15) / 2**15 for w in waveforms}
    )
    if is_qrm:
        renderer.set_weights(
            {w["index"]: np.array(w["data"]) for w in uploaded["weights"].values()}
        )
        renderer.set_acquisitions(
            {a["index"]: a["num_bins"] for a in uploaded["acquisitions"].values()}
        )
        renderer.set_integratrion_length_acq(sequencer.integration_length_acq())
    renderer.reset()
    processor = core.Q1Core(sequencer.name, renderer, is_qrm, _Alone())
    processor.load(_SHOTS.sub(rf"\g<1>{min(shots, 2)}\g<3>", uploaded["program"]))
    processor.run()
    assert not processor.errors | renderer.errors
    return renderer, uploaded, shots


def _align(renderers):
    """How much later than on its own each sequencer runs, after each ``wait_sync``."""
    syncs = np.array([renderer.syncs for renderer in renderers])
    together = np.cumsum(np.diff(syncs, prepend=0).max(axis=0))
    return np.pad(together - syncs, ((0, 0), (1, 0)))


class Rack:
    """Plays what a dummy cluster holds. Output ``i`` of the drive module goes to qubit ``i``.

    Args:
        bench: Gives the IQ values.
        flight: The time from a tone's start to that of its integration, as the lab has set it.
    """

    def __init__(self, bench, flight):
        self.bench, self.flight, self.weights = bench, flight, []

    def run(self, cluster, started):
        """The acquisitions of each ``(slot, sequencer)`` in ``started``, in a cluster's layout."""
        self.bench.uploads += 1
        drive, readout = cluster.modules[DRIVE_SLOT - 1], cluster.modules[READOUT_SLOT - 1]
        self.oscillators = [drive.out0_lo_freq(), drive.out1_lo_freq(), readout.out0_in0_lo_freq()]
        self.bias = cluster.modules[FLUX_SLOT - 1].out0_offset()
        sequencers = {
            (s, n): cluster.modules[s - 1].sequencers[n] for s, n in started if s != FLUX_SLOT
        }
        played = {place: _play(own, place[0] == READOUT_SLOT) for place, own in sequencers.items()}
        drives, shots = defaultdict(list), defaultdict(list)
        shifts = _align([renderer for renderer, *_ in played.values()])
        for (place, (renderer, *_)), shift in zip(played.items(), shifts, strict=True):
            port = 2 if place[0] == READOUT_SLOT else int(sequencers[place].connect_out1() != "off")
            # The mixer plays Re[wave * exp(+iwt)].
            pieces = [
                Piece(start + shift[sync], wave.conj(), self.oscillators[port])
                for sync, start, wave in renderer.pieces
            ]
            if port < 2:
                drives[port] += pieces
            for sync, time, index, slot, window, frequency, weights in renderer.acquired:
                time += shift[sync] - self.flight
                tone = []
                while pieces and pieces[0].start < time + self.flight + window:
                    tone.append(pieces.pop(0))
                qubit = qubit_read_at(self.oscillators[2] + frequency)
                shots[place].append((index, slot, Shot(qubit, time, window, tone)))
                self.weights = [renderer.acq_weights[w] for w in weights if w is not None]
        self.bench.unread = attach([shot for own in shots.values() for *_, shot in own], drives)
        return {place: self._acquisitions(own, *played[place][1:]) for place, own in shots.items()}

    def _acquisitions(self, readouts, uploaded, count):
        specs = uploaded["acquisitions"]
        sums = {spec["index"]: np.zeros(spec["num_bins"], dtype=complex) for spec in specs.values()}
        counts = {index: np.zeros(bins.size, dtype=int) for index, bins in sums.items()}
        per_shot = len(readouts) // min(count, 2)
        for (index, first, shot), (_, second, again) in zip(
            readouts[:per_shot], readouts[-per_shot:], strict=True
        ):
            assert [len(p.samples) for p in again.drive] == [len(p.samples) for p in shot.drive]
            shot.previous = shot.previous or (
                None if again is shot else again.previous - again.time + shot.time
            )
            bins = first + (second - first) * np.arange(count)
            np.add.at(sums[index], bins, self.bench.measure(shot, count) * shot.window)
            np.add.at(counts[index], bins, 1)
        data = {}
        for name, spec in specs.items():
            index = spec["index"]
            means = sums[index] / counts[index]
            integration = {"path0": means.real.tolist(), "path1": means.imag.tolist()}
            bins = {
                "integration": integration,
                "threshold": [0] * means.size,
                "avg_cnt": counts[index].tolist(),
            }
            data[name] = {"index": index, "acquisition": {"bins": bins}}
        return data
