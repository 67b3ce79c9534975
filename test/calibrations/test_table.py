import copy
import math
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pandas as pd
import pytest
from qiskit_ibm_runtime.fake_provider import FakeLagosV2
from uncertainties import ufloat

from qiskit_qudit_readout import QuditCalibrations, QuditError
from qiskit_qudit_readout.calibrations.routes import calibrated_routes
from test.devices import DT, lab_device, lab_table
from test.reference import best_transfer_error


def day(number):
    return datetime(2024, 1, number, tzinfo=UTC)


def test_add_qudit_marks_the_other_gates_as_estimates(table):
    frame = pd.DataFrame(**table.parameters_table(parameters=["frequency"]))
    sources = dict(zip(frame["schedule"], frame["source"], strict=True))
    assert [sources[gate] for gate in ("x01", "measure")] == ["given"] * 2
    assert {sources[gate] for gate in ("x12", "x23", "x34", "x02", "x13", "x24")} == {"estimate"}
    assert table.get_parameter_value("frequency", 0, "x02") == pytest.approx(5.114011e9, abs=10)
    assert table.get_parameter_value("duration", (0,), "x13") == 320


@pytest.mark.parametrize(("anharmonicity", "rabi"), [(-160e6, 140e6), (-339e6, 30e6)])
def test_gates_are_lengthened_for_a_small_anharmonicity_or_a_weak_drive(anharmonicity, rabi):
    device = lab_device(5e9, anharmonicity, rabi=rabi)
    pulse = lab_table([device], off=0).drive(0, "x02")
    assert pulse.duration > 320
    assert pulse.amplitude < 1
    assert best_transfer_error([device], pulse) < 2e-4


def test_lookup_honours_time_validity_group_and_cutoff(table):
    for value, options in [
        (0.12, {"date_time": day(2)}),
        (0.11, {"date_time": day(1)}),
        (0.9, {"date_time": day(3), "valid": False}),
        (0.5, {"date_time": day(4), "group": "trial"}),
    ]:
        table.add_parameter_value(value, "amplitude", 0, "x12", **options)

    def value(**options):
        return table.get_parameter_value("amplitude", 0, "x12", **options)

    assert (value(), value(valid_only=False), value(group="trial")) == (0.12, 0.9, 0.5)
    assert value(cutoff_date=day(1)) == 0.11
    with pytest.raises(QuditError, match="from before 2020"):
        value(cutoff_date=datetime(2020, 1, 1))
    table.invalidate("amplitude", 0, "x12")
    assert value() == 0.11
    assert len(table.parameters_table(["amplitude"], [0], ["x12"])["data"]) == 5


def test_a_group_falls_back_on_the_default_one_for_pulses(table):
    table.add_parameter_value(0.2, "amplitude", 0, "x01", group="trial")
    pulse = table.drive(0, "x01", group="trial")
    assert (pulse.amplitude, pulse.frequency) == (0.2, 5.283628e9)


def test_new_estimates_follow_measurements_and_never_replace_one(table):
    old = table.drive(0, "x23")
    table.update(0, "x12", {"amplitude": ufloat(0.1, 0.001)})
    table.update(0, "x01", {"amplitude": 0.09})
    table.estimate_gates(0)
    assert table.drive(0, "x23").amplitude == pytest.approx(old.amplitude / 2)
    row = table.find("amplitude", 0, "x12")
    assert (row.value, row.std) == (0.1, 0.001)


def test_amplitude_for_an_angle_follows_the_law(table):
    pi = table.get_parameter_value("amplitude", 0, "x02")
    assert table.amplitude_for_angle(math.pi / 2, 0, "x01") == pytest.approx(0.09)
    assert table.amplitude_for_angle(math.pi / 4, 0, "x02") == pytest.approx(pi / 2)
    table.update(0, "x02", {"rabi_law": [0, 0.2, 0.8]})
    assert table.amplitude_for_angle(0.3 * math.pi, 0, "x02") == pytest.approx(pi / 2)
    table.update(0, "x02", {"rabi_law": [0, 1.5, -0.5]})
    with pytest.raises(QuditError, match="never reaches"):
        table.amplitude_for_angle(2 * math.pi, 0, "x02")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frequency": 5.28}, "in Hz"),
        ({"anharmonicity": 339e6}, "negative"),
        ({"amplitude": 1.8}, "full scale"),
        ({"duration": 35e-9}, "whole number of samples"),
        ({"readout_amplitude": math.nan}, "finite"),
    ],
)
def test_a_refused_qudit_leaves_no_rows(changes, message):
    table = QuditCalibrations(DT)
    known = {"frequency": 5.28e9, "anharmonicity": -339e6, "amplitude": 0.18, "duration": 160}
    with pytest.raises(QuditError, match=message):
        table.add_qudit(0, **known | changes)
    assert table.rows == ()


def test_from_backend_takes_what_a_snapshot_reports_and_guesses_nothing():
    table = QuditCalibrations.from_backend(FakeLagosV2())
    assert table.get_parameter_value("frequency", 4, "x01") == pytest.approx(5.283628e9, abs=100)
    assert table.get_parameter_value("anharmonicity", 4) == pytest.approx(-339.234e6, abs=1e3)
    assert table.find("amplitude", 4, "x01") is None


def test_routes_prefer_calibrated_gates_and_then_the_recorded_one(table):
    table.update(0, "x12", {"frequency": 4.944e9, "amplitude": 0.13})
    assert calibrated_routes(table, 0, 2) == [("x01", "x12")]
    table.update(0, "x02", {"frequency": 5.114e9, "amplitude": 0.47})
    assert calibrated_routes(table, 0, 2)[0] == ("x02",)
    table.update(0, None, {"route_2": "x01 x12"})
    assert calibrated_routes(table, 0, 2)[0] == ("x01", "x12")


def test_threads_lose_no_rows_and_a_copy_is_independent(table):
    before = copy.deepcopy(table)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: table.update(0, "x01", {"beta": n, "phase": n}), range(400)))
    assert len(table.rows) == len(before.rows) + 800
