import json
import pickle
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, strategies as st
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from qiskit_qudit_readout import QuditCalibrations, QuditError
from qiskit_qudit_readout.calibrations import storage
from test.devices import DT


@pytest.fixture
def saved(table, tmp_path):
    table.update(0, "measure", {"centers": [1j, 2 + 1e15j], "assignment_matrix": np.eye(2)})
    table.add_parameter_value("x01 x12", "route_2", 0, group="größe", valid=False)
    table.save(tmp_path / "table.json")
    return tmp_path / "table.json"


def test_a_table_survives_its_file_and_qiskits_encoder(table, saved):
    decoded = json.loads(json.dumps(table, cls=ExperimentEncoder), cls=ExperimentDecoder)
    for other in (QuditCalibrations.load(saved), decoded):
        assert other == table
        assert other.get_parameter_value("centers", 0, "measure").tolist() == [1j, 2 + 1e15j]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_table_survives_an_editor(table, saved, encoding):
    text = json.dumps(json.loads(saved.read_text()), indent=4, sort_keys=True, ensure_ascii=False)
    saved.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert QuditCalibrations.load(saved) == table


def test_saving_keeps_the_rows_and_withdrawals_of_another_copy(saved):
    first, second = QuditCalibrations.load(saved), QuditCalibrations.load(saved)
    first.update(0, "x12", {"amplitude": 0.12})
    first.invalidate("beta", 0, "x01")
    second.update(0, "x02", {"amplitude": 0.5})
    first.save(saved)
    second.save(saved)
    merged = QuditCalibrations.load(saved)
    assert [merged.drive(0, gate).amplitude for gate in ("x12", "x02")] == [0.12, 0.5]
    assert merged.find("beta", 0, "x01") is None


def test_processes_that_save_at_once_lose_no_rows(table, saved):
    script = (
        "import sys; from qiskit_qudit_readout import QuditCalibrations\n"
        "table = QuditCalibrations.load(sys.argv[1]); print(flush=True); input()\n"
        "for n in range(25): table.update(0, 'x01', {sys.argv[2]: n}); table.save(sys.argv[1])"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    writers = [subprocess.Popen([sys.executable, "-c", script, saved, n], **pipes) for n in "ab"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.write(b"\n")
    for writer in writers:
        writer.communicate()
    assert len(QuditCalibrations.load(saved).rows) == len(table.rows) + 50


def test_an_unrelated_table_or_file_is_replaced_only_when_asked(saved):
    other = QuditCalibrations(DT)
    other.add_qudit(0, 4e9, -200e6, 0.1, 160)
    notes = saved.with_name("notes.json")
    notes.write_text("[1]")
    for path in (saved, notes):
        content = path.read_bytes()
        with pytest.raises(QuditError, match="overwrite=True"):
            other.save(path)
        assert path.read_bytes() == content
        other.save(path, overwrite=True)
        assert QuditCalibrations.load(path) == other


def test_a_failed_save_leaves_the_old_file(table, saved, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    content = saved.read_bytes()
    table.update(0, "x12", {"amplitude": 0.12})
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        table.save(saved)
    assert saved.read_bytes() == content
    assert [path.name for path in saved.parent.glob("*table.json")] == ["table.json"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: b"", "empty"),
        (lambda content: content[:500], "cut short"),
        (lambda content: pickle.dumps({}), "pickle"),
        (lambda content: b'{"a": 1}', "not a calibration table"),
        (lambda content: b"[" * 200_000, "nested|cut short"),
        (lambda content: content.replace(b'"version": 1', b'"version": 2'), "Upgrade"),
        (lambda content: content.replace(b'"value": 0.18', b'"value": "0,18"'), "Row 5 .* number"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(saved, damage, message):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(QuditError, match=message):
        QuditCalibrations.load(saved)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["real", "imag"]), inner)
    ),
    max_leaves=6,
)


@given(st.sampled_from(["value", "qubit", "date_time", "valid", "std", "source", "new"]), JSON)
def test_a_mutated_row_is_read_whole_or_refused(name, value):
    table = QuditCalibrations(DT)
    table.add_parameter_value(1.0, "anything", 0)
    document = storage.encode(DT, table.rows)
    document["rows"][0][name] = value
    with suppress(QuditError):
        _, (row,) = storage.decode(document, "table")
        assert row.to_json()[name] == value or isinstance(value, list | dict)
