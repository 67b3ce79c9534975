import gzip
import io
import json
import pickle
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from scipy.io import savemat

from qiskit_qudit_readout import QuditError
from qiskit_qudit_readout.io import limits
from qiskit_qudit_readout.io.load import load_sweep
from qiskit_qudit_readout.io.npz import save_sweep

IQ = np.arange(12).reshape(3, 4) * (1 + 2j)
RESULT = {
    "results": [
        {
            "meas_level": 1,
            "data": {"memory": [[[1.5, n]], [[2, n]]]},
            "header": {"metadata": {"amp": n}},
        }
        for n in range(3)
    ]
}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """A small good file of each format, and a path to write its mutants to."""
    folder = tmp_path_factory.mktemp("samples")
    np.save(folder / "a.npy", IQ)
    np.savez_compressed(folder / "a.npz", iq=IQ, amplitude=[1, 2, 3])
    save_sweep(folder / "a.run", load_sweep(folder / "a.npz"))
    (folder / "a.csv").write_text("# run\nstate,f (GHz),i,q\n" + "0,7.1,1.5,-2e-3\ne,7.2,3,4\n" * 3)
    (folder / "a.txt").write_text("amp;mag (dB);phase_deg\n0,1;-3;90\n0,2;-4,5;9\n", "utf-16")
    (folder / "a.json").write_text(json.dumps(RESULT))
    dataset = xr.Dataset(dict.fromkeys("IQ", (("state", "shot"), IQ.real)))
    dataset.to_netcdf(folder / "a.nc", engine="scipy")
    dataset.to_netcdf(folder / "a.h5", engine="h5netcdf")
    savemat(folder / "a.mat", {"run": {"iq": IQ, "amplitude": [1, 2, 3]}, "note": "cold"})
    savemat(folder / "a.matz", {"iq": IQ, "amp": [1, 2, 3]}, appendmat=False, do_compression=True)
    book = openpyxl.Workbook()
    for row in [["amplitude", "i", "q"], [1, 2, 3], [2, 3, 4]]:
        book.active.append(row)
    book.save(folder / "a.xlsx")
    (folder / "a.s1p").write_text("! run\n# GHz S DB R 50\n7.1 -3 90\n7.2 -4.5 9\n")
    with (folder / "a.qibocal").open("wb") as stream:
        table = np.rec.fromarrays(IQ.real, names=["freq", "signal", "phase"])
        np.savez(stream, **{'["D1", 0]': table, '["D1", 1]': table})
    with h5py.File(folder / "a.pycqed", "w") as file:
        file["Experimental Data/Data"] = IQ.real.T
        titles = {"sweep_parameter_names": ["amp"], "value_names": ["I", "Q"]}
        units = {"sweep_parameter_units": ["V"], "value_units": ["V", "V"]}
        file["Experimental Data"].attrs.update(titles | units)
    return {path.suffix[1:]: path.read_bytes() for path in folder.iterdir()}, folder / "mutant"


def assert_read_or_refused(path, content):
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            sweep = load_sweep(path)
        except QuditError as error:
            message = str(error)
        else:
            assert all(len(shots) and np.isfinite(shots).all() for shots in sweep.iq)
            assert all(values.shape == (len(sweep.iq),) for values in sweep.coordinates.values())
            return
    assert message.startswith(f"Cannot read {path}. ")
    assert "\n" not in message


PIECES = st.binary(max_size=3) | st.sampled_from(
    [*(c.encode() for c in '\n\t ,;."#-()[]{}:e9j'), b"nan", b"1e999", b"null", b"state", b"iq"]
)


@pytest.mark.parametrize(
    "kind", ["npy", "npz", "run", "csv", "txt", "json", "nc", "mat", "matz", "s1p"]
)
@settings(max_examples=100)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 9999), st.integers(0, 4), PIECES), min_size=1, max_size=4
    )
)
def test_a_mutated_file_is_read_or_refused(samples, kind, edits):
    contents, path = samples
    content = bytearray(contents[kind])
    for place, length, piece in edits:
        start = place % len(content)
        content[start : start + length] = piece
    assert_read_or_refused(path, content)


@pytest.mark.parametrize("kind", ["xlsx", "qibocal"])
@given(member=st.integers(0, 99), place=st.integers(0, 9999), piece=PIECES)
def test_a_mutated_part_of_an_archive_is_read_or_refused(samples, kind, member, place, piece):
    contents, path = samples
    with (
        zipfile.ZipFile(io.BytesIO(contents[kind])) as old,
        zipfile.ZipFile(stream := io.BytesIO(), "w") as new,
    ):
        for number, name in enumerate(old.namelist()):
            content = bytearray(old.read(name))
            if number == member % len(old.namelist()):
                content[place % len(content) : place % len(content) + len(piece)] = piece
            new.writestr(name, bytes(content))
    assert_read_or_refused(path, stream.getvalue())


NAMES = st.sampled_from(["amp", "freq", "wait", "signal", "phase", "i", "q", "state", "prob", "x"])
COLUMNS = st.dictionaries(
    NAMES, st.lists(st.sampled_from([0, 1, -2.5, 7e9, np.nan]), min_size=4, max_size=4), min_size=1
)


@settings(max_examples=100)
@given(columns=COLUMNS, key=st.sampled_from(['"D1"', "3", '["D1", 1]', '[3, "a"]', "[3, 1e9]"]))
def test_any_table_of_qibocal_is_read_or_refused(samples, columns, key):
    table = np.rec.fromarrays(list(columns.values()), names=list(columns))
    np.savez(stream := io.BytesIO(), **{key: table})
    assert_read_or_refused(samples[1], stream.getvalue())


@given(columns=COLUMNS, count=st.integers(0, 3), unit=st.sampled_from(["", "V", "Hz", "s", "deg"]))
def test_any_table_of_pycqed_or_quantify_is_read_or_refused(samples, columns, count, unit):
    titles = list(columns)
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file["Experimental Data/Data"] = np.transpose(list(columns.values()))
        for part, own in [("sweep_parameter", titles[:count]), ("value", titles[count:])]:
            file["Experimental Data"].attrs[f"{part}_names"] = np.array(own, dtype="S")
            file["Experimental Data"].attrs[f"{part}_units"] = np.array([unit] * len(own), "S")
    assert_read_or_refused(samples[1], stream.getvalue())
    keys = [f"x{n}" if n < count else f"y{n - count}" for n in range(len(titles))]
    variables = [("dim_0", values, {"name": t, "units": unit}) for t, values in columns.items()]
    content = xr.Dataset(dict(zip(keys, variables, strict=True))).to_netcdf(engine="scipy")
    assert_read_or_refused(samples[1], bytes(content))


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["__type__", "__value__", "amp", "state", "iq"]), inner)
    ),
    max_leaves=6,
)


@settings(max_examples=100)
@given(steps=st.lists(st.integers(0, 5), max_size=7), value=JSON)
def test_any_part_of_a_result_may_be_replaced(samples, steps, value):
    def replaced(node, steps):
        if not steps or not isinstance(node, dict | list):
            return value
        keys = list(node) if isinstance(node, dict) else range(len(node))
        key, node = keys[steps[0] % len(keys)], node.copy()
        node[key] = replaced(node[key], steps[1:])
        return node

    assert_read_or_refused(samples[1], json.dumps(replaced(RESULT, steps)).encode())


@pytest.mark.parametrize("kind", ["npy", "npz", "run", "json", "nc", "h5", "mat", "xlsx", "pycqed"])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.95])
def test_truncated_files(samples, kind, share):
    contents, path = samples
    path.write_bytes(contents[kind][: int(share * len(contents[kind]))])
    with pytest.raises(QuditError, match="cut short"):
        load_sweep(path)


def npy_header(shape):
    stream = io.BytesIO()
    header = {"descr": "<c16", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "empty"),
        (pickle.dumps(IQ), "pickle"),
        (pickle.dumps({"iq": 1}, protocol=0), "pickle"),
        (gzip.compress(b"state,i,q", mtime=0), "Unpack"),
        (b"\x89PNG\r\n", "picture"),
        (b"<!DOCTYPE html>", "web page"),
        (bytes(range(1, 200)), "not NumPy"),
        (b'{"parameters": []}', "calibration table"),
        (b'{"experiments": []}', "--job-input"),
        (b"[" * 5000, "nesting"),
        (npy_header((10**6, 10**6)), "cut short"),
        (npy_header((3, 4)).replace(b"\x01", b"\x09", 1), "newer"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_kinds(tmp_path, content, cause):
    (tmp_path / "data.npz").write_bytes(content)
    with pytest.raises(QuditError, match=cause):
        load_sweep(tmp_path / "data.npz")


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_pickled_arrays_are_never_loaded(tmp_path):
    objects = np.array([Marker(tmp_path / "loaded")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", iq=objects)
    np.savez(tmp_path / "b.npz", iq=IQ, settings=objects)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(QuditError, match="pickled"):
            load_sweep(tmp_path / name)
    with pytest.warns(UserWarning, match="'settings' holds pickled"):
        load_sweep(tmp_path / "b.npz")
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("limit", "kind"),
    [
        ("FILE_BYTES", "npy"),
        ("TEXT_BYTES", "csv"),
        ("UNPACKED_BYTES", "npz"),
        ("UNPACKED_BYTES", "nc"),
        ("POINTS", "csv"),
        ("FIELDS", "npz"),
        *(("UNPACKED_BYTES", kind) for kind in ("mat", "matz", "pycqed", "qibocal")),
        *(("FIELDS", kind) for kind in ("mat", "xlsx", "pycqed", "qibocal")),
        *(("POINTS", kind) for kind in ("mat", "xlsx", "pycqed", "qibocal")),
        ("TEXT_BYTES", "xlsx"),
        ("AXES", "mat"),
    ],
)
def test_limits(samples, monkeypatch, limit, kind):
    contents, path = samples
    path.write_bytes(contents[kind])
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(QuditError, match="the limit is 1"):
        load_sweep(path)


def test_hdf5_that_is_huge_or_elsewhere(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("iq", (3, 10**10), complex, chunks=(1, 1000))
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["iq"] = h5py.ExternalLink("huge.h5", "iq")
    with pytest.raises(QuditError, match="when unpacked"):
        load_sweep(tmp_path / "huge.h5")
    with pytest.raises(QuditError, match="other files"):
        load_sweep(tmp_path / "link.h5")


def test_a_spreadsheet_is_named_as_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(QuditError, match="save it as CSV"):
        load_sweep(tmp_path / "data.xlsx")
