import json

import numpy as np
import pytest
from qiskit_experiments.data_processing import DataProcessor, DiscriminatorNode, MemoryToCounts
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

import qiskit_qudit_readout as qr
from test.readout_data import draw_shots

IQ = draw_shots(np.random.default_rng(0), [0, 20, 20j], 1.0, 200)


def pairs(iq):
    return np.stack([iq.real, iq.imag], axis=-1)


@pytest.mark.parametrize("equal_widths", [True, False])
def test_it_survives_json_and_counts_two_qudits_in_a_data_processor(equal_widths):
    ours = qr.CloudDiscriminator(qr.fit_clouds(IQ, equal_widths=equal_widths))
    loaded = json.loads(json.dumps(ours, cls=ExperimentEncoder), cls=ExperimentDecoder)
    processor = DataProcessor("memory", [DiscriminatorNode(loaded), MemoryToCounts()])
    memory = pairs(np.array([[0, 20j]] * 3 + [[20, 20]] * 2)).tolist()
    assert processor({"memory": memory}) == {"20": 3, "11": 2}


def test_it_learns_from_labelled_points():
    discriminator = qr.CloudDiscriminator()
    with pytest.raises(qr.QuditError, match="call fit first"):
        discriminator.predict([[0, 0]])
    with pytest.raises(qr.QuditError, match="without a gap"):
        discriminator.fit(pairs(IQ.ravel()), np.repeat([0, 1, 3], 200))
    discriminator.fit(pairs(IQ.ravel()), np.repeat(["0", "1", "2"], 200))
    assert discriminator.predict([[1, 18], [19, 1], [1, 1]]) == ["2", "1", "0"]
