import cmath
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given, strategies as st

from qiskit_qudit_readout import QuditCalibrations, QuditError
from qiskit_qudit_readout.calibrations.legacy import read_legacy

DT = 2e-9 / 9
SIGMA, BETA = "\u03c3", "\u03b2"
# value, day, valid, group, qubits, parameter, schedule
ROWS = [
    (5.0e9, 1, True, "default", (2,), "drive_freq", None),
    (5.1e9, 3, True, "default", (2,), "drive_freq", None),
    (9.0e9, 4, False, "default", (2,), "drive_freq", None),
    (7.2e9, 1, True, "default", (2,), "meas_freq", None),
    (-3e8, 2, True, "default", (), "detuning", "x12"),
    (-2e8, 2, True, "trial", (2,), "detuning", "x12"),
    (0.3j, 1, True, "default", (2,), "amp", "x"),
    (-0.2, 2, True, "default", (2,), "amp", "x"),
    (0.25, 1, True, "default", (), "angle", "x"),
    (160, 1, True, "default", (), "duration", "x"),
    (40.5, 1, True, "default", (), SIGMA, "x"),
    (-1.5, 1, True, "default", (2,), BETA, "x"),
    (0.1, 1, True, "default", (2,), "amp", "sx"),
    (0.4, 1, True, "default", (2, 3), "amp", "cr"),
]


def as_csv(rows):
    return "value,date_time,valid,exp_id,group,qubits,parameter,schedule\n" + "".join(
        f"{value},2023-05-0{day} 00:00:00.000000+0000,{valid},e{day},{group},"
        f'"{qubits}",{name},{gate or ""}\n'
        for value, day, valid, group, qubits, name, gate in rows
    )


def as_json(rows, **other_parts):
    parameters = [
        {
            "param_name": name,
            "qubits": qubits,
            "schedule": gate,
            "value": {"__type__": "complex", "__value__": [value.real, value.imag]}
            if value.imag
            else value,
            "datetime": {"__type__": "datetime", "__value__": f"2023-05-0{day}T00:00:00+00:00"},
            "valid": valid,
            "exp_id": f"e{day}",
            "group": group,
        }
        for value, day, valid, group, qubits, name, gate in rows
    ]
    return json.dumps({**other_parts, "schema_version": "1.0", "parameters": parameters})


CSV, JSON = as_csv(ROWS), as_json(ROWS)


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "old_parameter_values.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def imported(path):
    with pytest.warns(UserWarning, match="Left out"):
        return QuditCalibrations.from_legacy(path, dt=DT)


def test_names_history_groups_and_validity(write):
    value = imported(write(JSON)).get_parameter_value
    may = {day: datetime(2023, 5, day, 12, tzinfo=UTC) for day in (1, 2)}
    assert [value(name, 2, "x01") for name in ("duration", "sigma", "beta")] == [160, 40.5, -1.5]
    assert value("frequency", 2, "measure") == 7.2e9
    assert value("frequency", 2, "x01") == 5.1e9
    assert value("frequency", 2, "x12") == 4.8e9
    assert value("frequency", 2, "x12", cutoff_date=may[2]) == 4.7e9
    assert value("frequency", 2, "x12", valid_only=False) == 8.7e9
    assert value("frequency", 2, "x12", group="trial") == 4.9e9
    assert value("amplitude", 2, "x01", cutoff_date=may[1]) == 0.3
    assert value("phase", 2, "x01", cutoff_date=may[1]) == pytest.approx(cmath.pi / 2 + 0.25)
    assert (value("amplitude", 2, "x01"), value("phase", 2, "x01")) == (-0.2, 0.25)


def test_what_is_left_out_is_listed(write):
    wider = f"80,2023-06-01 00:00+0000,True,,default,(),{SIGMA},sx\n"
    shapeless = "0.1,2023-06-01 00:00+0000,True,,default,(),amp,x12\n"
    notes = " ".join(read_legacy(write(CSV + wider + shapeless))[1])
    for part in ("of 'sx'", "'cr' on several qubits", "duration and sigma of x12", "check x01"):
        assert part in notes


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        *(CSV.encode(code) for code in ("utf-8-sig", "utf-16", "cp1253", "gbk", "cp932", "cp949")),
        "My table\n\n" + CSV.replace("\n", "\r\n\r\n").replace("True", "TRUE"),
        CSV.replace(",", ";").replace(";)", ",)").replace("2; 3", "2, 3").replace("40.5", "40,5"),
        JSON.encode("utf-16"),
    ],
    ids=lambda _: "",
)
def test_every_saving_gives_the_same_table(write, content):
    assert imported(write(content).parent) == imported(write(JSON))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (b"\x80\x04.", "pickle"),
        (JSON[:200], "cut short"),
        (CSV[:-20], "cut short"),
        (JSON.replace('"1.0"', '"2.0"'), "schema version"),
        (CSV.replace("40.5", "wide"), "Line 12.*'wide'"),
        (CSV.replace("160", "-160"), "Line 11.*positive"),
        (CSV.replace("2023-05-03 00:00:00.000000+0000", "03/05/2023"), "Line 3.*03/05/2023"),
        (CSV.encode("ascii", "replace"), "name is lost"),
        ("state,i,q\n0,1,2\n", "not a table"),
    ],
    ids=lambda _: "",
)
def test_refusals(write, content, cause):
    with pytest.raises(QuditError, match=cause):
        read_legacy(write(content))


@pytest.mark.parametrize("text", [CSV, JSON], ids=["csv", "json"])
@given(
    place=st.integers(0, 9999), length=st.integers(0, 9), piece=st.text('\n,;"-9ej[]{}', max_size=3)
)
def test_a_mutated_table_is_read_or_refused(tmp_path_factory, text, place, length, piece):
    path, start = tmp_path_factory.getbasetemp() / "mutated_table", place % len(text)
    path.write_text(text[:start] + piece + text[start + length :], encoding="utf-8")
    try:
        rows, _ = read_legacy(path)
    except QuditError:
        return
    assert all(row.source == "imported" for row in rows)


@pytest.fixture
def saved_by_the_old_release(tmp_path):
    """The four files of Calibrations.save() in qiskit-experiments 0.8, with made-up values."""
    rows = [
        (0.1 + 0.02j, 1, True, "complex", (1,), "amp", "x12"),
        (0.11, 1, True, "default", (0,), "amp", "x12"),
        (0.12, 2, True, "default", (0,), "amp", "x12"),
        (0.9, 3, False, "default", (0,), "amp", "x12"),
        (-3.3e8, 1, True, "default", (), "detuning", "x12"),
        (5.1e9, 1, True, "default", (0,), "drive_freq", None),
        (0.25, 1, True, "default", (), "amp", "sx"),
    ]
    packed = {"__type__": "b64encoded", "__value__": {"encoded": "eJwL", "compressed": True}}
    files = {
        "cals.json": as_json(
            rows,
            backend_name="demo",
            device_coupling_graph=[[0, 1]],
            schedules=[{"__type__": "ScheduleBlock", "__value__": packed}],
            schedule_free_parameters={"__type__": "QuantumCircuit", "__value__": packed},
        ),
        "parameter_values.csv": as_csv(rows),
        "parameter_config.csv": "parameter.name,parameter unique id,schedule,qubits\n",
        "schedules.csv": 'name,qubits,schedule\nx12,(),"ScheduleBlock(name=""x12"")"\n',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


@pytest.mark.parametrize("name", ["cals.json", "parameter_values.csv", "schedules.csv", ""])
def test_tables_that_the_old_release_saved(saved_by_the_old_release, name):
    value = imported(saved_by_the_old_release / name).get_parameter_value
    assert value("amplitude", 0, "x12") == 0.12
    assert value("amplitude", 0, "x12", valid_only=False) == 0.9
    assert value("frequency", 0, "x12") == 4.77e9
    assert value("phase", 1, "x12", group="complex") == cmath.phase(0.1 + 0.02j)
