import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.result import Result
from qiskit_experiments.framework import ExperimentEncoder
from qiskit_ibm_runtime import RuntimeEncoder

from qiskit_qudit_readout import QuditError
from qiskit_qudit_readout.io.load import load_sweep

AMPLITUDES = [-0.2, 0.1, 0.4]
PAIRS = np.random.default_rng(0).normal(size=(3, 5, 2, 2))  # circuit, shot, slot, part
IQ = PAIRS.view(complex)[..., 0]


def document(memories, labelled=True):
    results = [
        {
            "shots": 5,
            "success": True,
            "meas_level": 1,
            "data": {"memory": memory.tolist()},
            "header": {"metadata": {"xval": amplitude} if labelled else {}},
        }
        for memory, amplitude in zip(memories, AMPLITUDES, strict=True)
    ]
    names = dict.fromkeys(["backend_name", "backend_version", "qobj_id", "job_id"], "1")
    return names | {"success": True, "results": results}


def job_input(step):
    measure = {"name": "acquire", "qubits": [6, 2], "memory_slot": [0, 1]}
    return {
        "qobj_id": "1",
        "experiments": [{"instructions": [step(a), measure]} for a in AMPLITUDES],
    }


def pulse(amplitude):
    return {"name": "parametric_pulse", "parameters": {"amp": [0.6 * amplitude, 0.8 * amplitude]}}


def sampler_result():
    return PrimitiveResult(
        [
            SamplerPubResult(DataBin(c=shots), {"circuit_metadata": {"amplitude": amplitude}})
            for shots, amplitude in zip(IQ, AMPLITUDES, strict=True)
        ]
    )


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="job.json", encoder=None):
        (tmp_path / name).write_text(json.dumps(content, cls=encoder))
        return tmp_path / name

    return saved


def test_every_form_of_a_result_gives_the_same_sweep(saved):
    packed = document(PAIRS)
    for entry, memory in zip(packed["results"], PAIRS, strict=True):
        entry["data"]["memory"] = memory
    for source in [
        saved(document(PAIRS)),
        saved(packed, "packed.json", ExperimentEncoder),
        saved(sampler_result(), "sampler.json", RuntimeEncoder),
        Result.from_dict(document(PAIRS)),
        sampler_result(),
    ]:
        sweep = load_sweep(source, qubit=1)
        assert_array_equal(sweep.iq, IQ[..., 1])
        assert_array_equal(sweep.values("amplitude"), AMPLITUDES)


def test_a_pub_with_parameter_values_and_repeated_registers():
    pub = SamplerPubResult(DataBin(a=IQ, b=IQ, shape=(3,)))
    assert_array_equal(load_sweep(pub, qubit=0, levels=3).iq, IQ[..., 0])
    with pytest.raises(QuditError, match="no qubit 2"):
        load_sweep(pub, qubit=2, levels=3)


def test_averaged_memory_with_values_given(saved):
    path = saved(document(PAIRS[:, 0, :1], labelled=False))
    assert_array_equal(load_sweep(path, values={"amplitude": AMPLITUDES}).means(), IQ[:, 0, 0])
    with pytest.raises(QuditError, match="--job-input"):
        load_sweep(path)
    with pytest.raises(QuditError, match="3 circuits, but 2 values"):
        load_sweep(path, values={"amplitude": [0, 1]})


def test_the_job_input_gives_the_sweep_and_the_slot(saved):
    path = saved(document(PAIRS, labelled=False), "job-output.json")
    saved(job_input(pulse), "job-input.json")
    sweep = load_sweep(path, qubit=2)
    assert_array_equal(sweep.iq, IQ[..., 1])
    assert_allclose(sweep.values("amplitude"), AMPLITUDES)
    tones = job_input(lambda offset: {"name": "setf", "ch": "d0", "frequency": 5 + offset})
    assert_allclose(
        load_sweep(path, qubit=6, job_input=tones).values("frequency"), [4.8e9, 5.1e9, 5.4e9]
    )
    with pytest.raises(QuditError, match="another job"):
        load_sweep(path, qubit=2, job_input=tones | {"qobj_id": "2"})


def test_counts_are_refused(saved):
    counted = document(PAIRS)
    counted["results"][0] |= {"meas_level": 2, "data": {"counts": {"0x0": 5}}}
    bits = PrimitiveResult([SamplerPubResult(DataBin(c=BitArray.from_samples(["0", "1"])))])
    for source in [saved(counted), bits, saved(bits, "bits.json", RuntimeEncoder)]:
        with pytest.raises(QuditError, match="meas_level=1"):
            load_sweep(source)


def test_plain_json(saved):
    columns = {"amplitude": [0.1, 0.2], "I": [1, 3], "Q": [2, 4]}
    records = [{name: values[n] for name, values in columns.items()} for n in range(2)]
    for content in (columns, records):
        assert_array_equal(load_sweep(saved(content)).means(), [1 + 2j, 3 + 4j])


@pytest.mark.parametrize(
    ("native", "options", "twin"),
    [
        ("ibm_jakarta_rabi12-output.json", {}, "ibm_jakarta_rabi12"),
        ("tergite_ro_frequency_three_state.hdf5", {"qubit": 13}, "tergite_resonator3_q13"),
        ("tergite_three_state_discrimination.hdf5", {"qubit": "q13"}, "tergite_shots3_q13"),
        ("threerra_lda_discriminator_data.npy", {"levels": 3}, "ibm_armonk_shots3"),
    ],
)
def test_native_files_equal_their_twins(outside_data, native, options, twin):
    sweep = load_sweep(outside_data / "native" / native, **options)
    expected = load_sweep(outside_data / "measured" / f"{twin}.npz")
    assert_array_equal(sweep.iq, expected.iq)
    for name, values in expected.coordinates.items():
        assert_array_equal(sweep.coordinates[name], values)
