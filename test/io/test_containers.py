"""MATLAB files, workbooks, and HDF5 with only some axes labelled."""

import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra import numpy as arrays
from scipy.io import savemat

from qiskit_qudit_readout import QuditError
from qiskit_qudit_readout.io import limits
from qiskit_qudit_readout.io.load import load_sweep
from qiskit_qudit_readout.io.matlab import arrays_in
from test.io.test_labs import AMPLITUDE, FREQUENCY, NOTCH, RABI, SHOTS, assert_holds, noise


@pytest.mark.parametrize(
    "variables",
    [
        {"amplitude": AMPLITUDE, "iq": RABI},
        {"amps": AMPLITUDE[:, None], "I": RABI.real, "Q": RABI.imag, "note": "cold", "shots": 1000},
        {"data": {"amplitude": AMPLITUDE, "I": RABI.real, "Q": RABI.imag, "cells": [["a", 1]]}},
        {"sample": {"amplitude": AMPLITUDE, "result": {"I": RABI.real, "Q": RABI.imag}}},
        {"rabi_amp": {"amplitude": AMPLITUDE, "data": RABI, "averages": 100}},
    ],
)
@pytest.mark.parametrize("compressed", [False, True])
def test_matlab(tmp_path, variables, compressed):
    savemat(tmp_path / "a.mat", variables, do_compression=compressed)
    assert_holds(load_sweep(tmp_path / "a.mat"), RABI, amplitude=AMPLITUDE)


def test_matlab_with_the_short_names_of_a_lab(tmp_path):
    savemat(tmp_path / "a.mat", {"f": FREQUENCY / 1e9, "S21": NOTCH})
    with pytest.warns(UserWarning, match="read in GHz"):
        assert_holds(load_sweep(tmp_path / "a.mat"), NOTCH, frequency=FREQUENCY)
    (ig, ie), (qg, qe) = SHOTS.real, SHOTS.imag
    savemat(tmp_path / "a.mat", {"Ig": ig, "Qg": qg, "Ie": ie, "Qe": qe})
    assert_holds(load_sweep(tmp_path / "a.mat"), SHOTS, state=[0, 1])


def test_a_matlab_matrix_is_read_as_columns_without_a_header(tmp_path):
    savemat(tmp_path / "a.mat", {"data": np.c_[FREQUENCY, abs(NOTCH), np.angle(NOTCH)]})
    with pytest.warns(UserWarning, match="magnitude, phase"):
        assert_holds(load_sweep(tmp_path / "a.mat", kind="resonator"), NOTCH, frequency=FREQUENCY)


def test_matlab_7_3_stores_its_arrays_transposed(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["iq"] = np.rec.fromarrays([SHOTS.T.real, SHOTS.T.imag], names=["real", "imag"])
        file["iq"].attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    assert_holds(load_sweep(tmp_path / "a.mat"), SHOTS, state=[0, 1])


@given(
    array=arrays.arrays(
        st.sampled_from(["f8", "f4", "i2", "u1", "i8", "c16"]),
        arrays.array_shapes(min_dims=2, max_dims=4, max_side=3),
        elements=st.integers(0, 200),
    ),
    compressed=st.booleans(),
)
def test_matlab_arrays_are_read_as_scipy_wrote_them(tmp_path_factory, array, compressed):
    path = tmp_path_factory.getbasetemp() / "any.mat"
    savemat(path, {"a": array, "s": {"b": 1j * array}}, do_compression=compressed)
    found = arrays_in(path.read_bytes())
    np.testing.assert_array_equal(found["a"], array, strict=False)
    np.testing.assert_array_equal(found["s b"], 1j * array, strict=False)


def workbook(path, sheets, corner=(0, 0)):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for r, row in enumerate(rows, start=1 + corner[0]):
            for c, value in enumerate(row, start=1 + corner[1]):
                sheet.cell(r, c, value)
    book.save(path)
    return path


def rows(signal):
    return [["Amplitude", "I (V)", "Q (V)"], *np.c_[AMPLITUDE, signal.real, signal.imag].tolist()]


@given(corner=st.tuples(st.integers(0, 4), st.integers(0, 3)), title=st.booleans())
def test_a_table_may_stand_anywhere_on_its_sheet(tmp_path_factory, corner, title):
    table = [["Rabi, second cooldown"], [], *rows(RABI)] if title else rows(RABI)
    table[5] = [*table[5], None, "a note in the margin"]
    sheets = {"Notes": [["Measured on Monday"]], "Data": table, "Empty": []}
    path = workbook(tmp_path_factory.getbasetemp() / "any.xlsx", sheets, corner)
    assert_holds(load_sweep(path), RABI, amplitude=AMPLITUDE)


def test_of_several_sheets_the_user_chooses_one(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"Q1": rows(RABI), "Q2": rows(-RABI)})
    with pytest.raises(QuditError, match="--sheet"):
        load_sweep(path)
    for options in ({"sheet": "q2"}, {"sheet": 2}, {"qubit": 2}):
        assert_holds(load_sweep(path, **options), -RABI, amplitude=AMPLITUDE)


def test_a_cell_that_is_no_number_is_named_by_its_row(tmp_path):
    table = rows(RABI)
    table[6][1] = "#DIV/0!"
    with pytest.raises(QuditError, match=r"line 7.*DIV"):
        load_sweep(workbook(tmp_path / "a.xlsx", {"Data": table}))


@pytest.mark.parametrize("shots", [41, 7])
@pytest.mark.parametrize("place", [0, 1])
def test_hdf5_with_one_axis_labelled(tmp_path, shots, place):
    signal = RABI[:, None] + noise(41, shots)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["amplitude"] = AMPLITUDE
        file["amplitude"].make_scale()
        for name, part in {"I": signal.real, "Q": signal.imag}.items():
            file[name] = np.moveaxis(part, 0, place)
            file[name].dims[place].attach_scale(file["amplitude"])
    assert_holds(load_sweep(tmp_path / "a.h5"), signal, amplitude=AMPLITUDE)


def test_the_name_of_a_group_does_not_give_its_arrays_a_role(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["qubit_frequency_sweep/frequency"] = FREQUENCY
        file["qubit_frequency_sweep/data"] = NOTCH
    assert_holds(load_sweep(tmp_path / "a.h5"), NOTCH, frequency=FREQUENCY)


def test_nesting_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "NESTING", 2)
    savemat(tmp_path / "a.mat", {"a": {"b": {"c": {"iq": SHOTS}}}})
    workbook(tmp_path / "a.xlsx", {"Data": rows(RABI)})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a/b/c/iq"] = SHOTS
    for name in ("a.mat", "a.xlsx", "a.h5"):
        with pytest.raises(QuditError, match=r"nest.*the limit is 2"):
            load_sweep(tmp_path / name)


def test_a_workbook_that_defines_entities_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    with pytest.raises(QuditError, match="entities"):
        load_sweep(tmp_path / "a.xlsx")
