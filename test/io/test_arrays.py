import zipfile
from itertools import permutations

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from qiskit_qudit_readout import QuditError, load_data
from qiskit_qudit_readout.io.load import load_sweep
from qiskit_qudit_readout.io.npz import save_sweep
from qiskit_qudit_readout.io.sweep import Sweep

FREQUENCY = np.linspace(7e9, 7.004e9, 5)
IQ = np.random.default_rng(0).normal(size=(5, 3, 40, 2)).view(complex)[..., 0]
PAIRS = np.stack([IQ.real, IQ.imag], axis=-1)


def assert_grid(sweep):
    order = np.lexsort((sweep.values("state"), sweep.values("frequency")))
    assert_allclose(np.array(sweep.iq)[order], IQ.reshape(15, 40))
    assert_allclose(sweep.values("frequency")[order], np.repeat(FREQUENCY, 3))
    assert_array_equal(sweep.values("state")[order], np.tile(range(3), 5))


@pytest.fixture
def npz(tmp_path):
    def read(arrays, **options):
        np.savez(tmp_path / "data.npz", **arrays)
        return load_sweep(tmp_path / "data.npz", **options)

    return read


@pytest.mark.parametrize("order", permutations(range(3)))
def test_axes_are_told_from_their_lengths(npz, order):
    assert_grid(npz({"iq": IQ.transpose(order), "frequency_hz": FREQUENCY}))


@pytest.mark.parametrize(
    "signal",
    [
        {"iq": PAIRS},
        {"I": IQ.real, "Q": IQ.imag, "states": ["g", "e", "f"]},
        {"mag": abs(IQ), "phase_deg": np.angle(IQ, deg=True)},
        {"data": IQ, "levels": 3, "shots": 40},
        {"g": IQ[:, 0], "e": IQ[:, 1], "f": IQ[:, 2]},
        {f"state{level}": PAIRS[:, level] for level in range(3)},
    ],
)
def test_forms_of_the_signal(npz, signal):
    assert_grid(npz(signal | {"freq_GHz": FREQUENCY / 1e9}))


def test_qubits_by_name_or_along_an_axis(npz):
    assert_grid(npz({"q0": 0 * IQ, "q1": IQ, "frequency_hz": FREQUENCY}, qubit=1))
    both = {"iq": np.stack([0 * IQ, IQ]), "frequency_hz": FREQUENCY}
    assert_grid(npz(both | {"qubits": [7, 9]}, qubit=9))
    assert_grid(npz(both, qubit=1, axes=["qubit", "frequency", "state", "shot"]))


def test_as_many_frequencies_as_states_follow_the_documented_order(npz):
    sweep = npz({"iq": IQ[:3], "frequency_hz": FREQUENCY[:3]})
    assert_array_equal(sweep.values("state"), np.tile(range(3), 3))
    assert_array_equal(sweep.iq[1], IQ[0, 1])


def test_a_square_grid_needs_its_axes_named(npz):
    arrays = {"iq": IQ[:, 0, :5], "frequency_hz": FREQUENCY, "amplitude": np.arange(5)}
    with pytest.raises(QuditError, match="--axes"):
        npz(arrays)
    sweep = npz(arrays, axes=["frequency", "amplitude"])
    assert_array_equal(sweep.where(sweep.values("amplitude") == 2).means(), IQ[:, 0, 2])


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        ({"iq": IQ}, {}, "--axes"),
        ({"iq": IQ, "frequency_hz": FREQUENCY[:4]}, {}, "does not fit 4 values of frequency"),
        ({"iq": IQ.real[0]}, {}, "is real"),
        ({"iq": IQ.ravel()}, {}, "--levels"),
        ({"iq": IQ.ravel()}, {"levels": 7}, "7 equal blocks"),
        ({"iq": IQ[0]}, {"levels": 4}, "3 states, not 4"),
        ({"iq": np.ones((40, 50), complex)}, {}, "limit is 32 levels"),
        ({"iq": IQ[:0]}, {}, "no data"),
        ({"a": IQ, "b": IQ}, {}, "--column"),
        ({"iq": IQ, "format_version": 2}, {}, "format version 2"),
    ],
)
def test_refusals(npz, arrays, options, cause):
    with pytest.raises(QuditError, match=cause):
        npz(arrays, **options)


def test_npy_takes_what_it_lacks_from_options(tmp_path):
    path = tmp_path / "data.npy"
    np.save(path, PAIRS)
    assert_grid(load_sweep(path, values={"frequency": FREQUENCY}))
    np.save(path, PAIRS[0].reshape(-1, 2))
    assert_array_equal(load_sweep(path, levels=3).iq, IQ[0])
    np.save(path, [[0.1, 1, 2], [0.2, 3, 4]])
    sweep = load_sweep(path, columns={"amplitude": 1, "i": 2, "q": 3})
    assert_array_equal(sweep.means(), [1 + 2j, 3 + 4j])


def test_load_data_gives_experiment_data(tmp_path):
    np.savez(tmp_path / "data.npz", iq=IQ, frequency_hz=FREQUENCY)
    assert_grid(Sweep.from_experiment_data(load_data(tmp_path / "data.npz")))


def test_a_saved_grid_has_the_plain_layout_and_keeps_its_order(tmp_path):
    order = np.random.default_rng(1).permutation(15)
    coordinates = {"frequency": np.repeat(FREQUENCY, 3), "state": np.tile([0.0, 1, 2], 5)}
    sweep = Sweep(tuple(IQ.reshape(15, 40)[order]), {k: v[order] for k, v in coordinates.items()})
    save_sweep(tmp_path / "raw.npz", sweep)
    with np.load(tmp_path / "raw.npz") as saved:
        assert_array_equal(saved["iq"], IQ)
        assert_array_equal(saved["frequency_hz"], FREQUENCY)
    with zipfile.ZipFile(tmp_path / "raw.npz") as archive:
        assert {member.compress_type for member in archive.infolist()} == {zipfile.ZIP_STORED}
    assert_array_equal(load_sweep(tmp_path / "raw.npz").iq, sweep.iq)


@given(
    counts=st.lists(st.integers(1, 3), min_size=1, max_size=6),
    names=st.sets(st.sampled_from(["amplitude", "frequency", "state", "iq", "a/b", "xval"])),
    seed=st.integers(0, 99),
)
def test_any_sweep_is_saved_without_loss(tmp_path_factory, counts, names, seed):
    rng = np.random.default_rng(seed)
    sweep = Sweep(
        tuple(rng.normal(size=(count, 2)).view(complex)[:, 0] for count in counts),
        {name: rng.integers(3, size=len(counts)).astype(float) for name in sorted(names)},
        {"gate": "x12", "transition": [1, 2], "dt": 2e-9 / 9, "note": None},
    )
    path = tmp_path_factory.getbasetemp() / "any.npz"
    save_sweep(path, sweep)
    back = load_sweep(path)
    np.testing.assert_equal(vars(back), vars(sweep))


DIMS = ("ro_frequency", "prepared_state", "repetition")
COORDS = {
    "ro_frequency": ("ro_frequency", FREQUENCY / 1e9, {"units": "GHz"}),
    "prepared_state": ["g", "e", "f"],
}
DATASETS = {
    "ReIm": xr.Dataset({"y": ((*DIMS, "ReIm"), PAIRS)}, COORDS),
    "ReIm first": xr.Dataset({"y": (("ReIm", *DIMS[::-1]), PAIRS.T)}, COORDS),
    "Q before I": xr.Dataset({"y": ((*DIMS, "IQ"), PAIRS[..., ::-1])}, COORDS | {"IQ": ["Q", "I"]}),
    "I and Q": xr.Dataset({"I": (DIMS, IQ.real), "Q": (DIMS[::-1], IQ.imag.T)}, COORDS),
    "qubit axis": xr.Dataset(
        {"y": (("qubit", *DIMS, "ReIm"), [0 * PAIRS, PAIRS])}, COORDS | {"qubit": ["q3", "q4"]}
    ),
    "qubit variables": xr.Dataset(
        {"yq3": ((*DIMS, "ReIm"), 0 * PAIRS), "yq4": ((*DIMS, "ReIm"), PAIRS)}, COORDS
    ),
    "long names": xr.Dataset(
        {
            "y0": ("dim_0", abs(IQ).ravel(), {"long_name": "Magnitude", "units": "V"}),
            "y1": ("dim_0", np.angle(IQ, True).ravel(), {"long_name": "Phase", "units": "deg"}),
        },
        {
            "x0": ("dim_0", np.repeat(FREQUENCY, 120), {"long_name": "Frequency", "units": "Hz"}),
            "x1": ("dim_0", np.tile(np.repeat([0, 1, 2], 40), 5), {"long_name": "State"}),
        },
    ),
}


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize("name", DATASETS)
def test_labelled_files(tmp_path, name, engine):
    DATASETS[name].to_netcdf(tmp_path / "data.nc", engine=engine)
    assert_grid(load_sweep(tmp_path / "data.nc", qubit=4))


@pytest.mark.parametrize("name", ["qubit axis", "qubit variables"])
def test_several_qubits_need_a_choice(tmp_path, name):
    DATASETS[name].to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    with pytest.raises(QuditError, match=r"'q3', 'q4'.*--qubit"):
        load_sweep(tmp_path / "data.nc")


def test_an_unknown_axis_is_not_taken_for_shots(tmp_path):
    path = tmp_path / "data.nc"
    DATASETS["ReIm"].rename(repetition="flux").to_netcdf(path, engine="h5netcdf", group="run")
    with pytest.raises(QuditError, match="axis 'flux'"):
        load_sweep(path)
    assert_grid(load_sweep(path, axes=["frequency", "state", "shot"]))


def test_plain_hdf5(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["run/iq"], file["run/frequency"] = IQ, FREQUENCY / 1e6
        file["run/frequency"].attrs["unit"] = "MHz"
    assert_grid(load_sweep(tmp_path / "data.h5"))
