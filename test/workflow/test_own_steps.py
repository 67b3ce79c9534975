"""A user's own step runs within ``calibrate``."""

from dataclasses import replace

import pytest

import qiskit_qudit_readout as qr
from test.fridge import Faults
from test.judge import calibrated, fridge_and_table


class Twice(qr.QuditExperiment):
    def circuits(self):
        return [self.sequence(self.prepare(1) * count, pulses=count) for count in range(3)]


class Return(qr.QuditAnalysis):
    def analyze(self, sweep):
        none, one, two = sweep.means()
        left = abs((two - none) / (one - none))
        problem = "Too few shots." if len(sweep.iq[0]) < 2000 else None
        return qr.Findings(
            {"<left>": left}, updates={"left": left}, problem=problem, notes="One note."
        )


class Once(qr.Step):
    kind = "twice"

    def experiment(self, qudit):
        return Twice([qudit.qubit], qudit.calibrations, Return())


class Persistent(Once):
    def then(self, qudit, outcome):
        return [] if outcome.good else [replace(self, why="It takes more.", effort=4)]


def test_it_can_try_again_writes_to_the_table_and_is_in_the_report(tmp_path):
    run, _ = calibrated(Faults(), levels=2, steps=[Persistent("x01")], out=tmp_path / "run")
    assert [o.status for o in run.outcomes if o.kind == "twice"] == ["bad", "good"]
    assert run.flagged == {}
    left = run.calibrations.get_parameter_value("left", 0, "x01")
    assert left < 0.03
    page = (tmp_path / "run" / "report.html").read_text()
    assert all(
        text in page for text in ("&lt;left&gt;", "It takes more.", "One note.", "Too few shots.")
    )
    assert qr.reanalyze(run.folder).calibrations.get_parameter_value("left", 0, "x01") == left


def test_its_failure_flags_the_qudit():
    assert calibrated(Faults(), levels=2, steps=[Once()])[0].flagged == {0: "twice: Too few shots."}


def test_a_run_that_has_it_left_asks_for_it_on_resuming(tmp_path):
    backend, table = fridge_and_table(Faults())
    qr.calibrate(backend, [0], table, 2, steps=[Persistent()], out=tmp_path, max_jobs=2)
    with pytest.raises(qr.QuditError, match="Give it again"):
        qr.calibrate(backend, [0], table, 2, out=tmp_path, resume=True)
    run = qr.calibrate(backend, [0], table, 2, steps=[Persistent()], out=tmp_path, resume=True)
    assert run.outcome(0, "twice").good


@pytest.mark.parametrize(
    ("step", "message"),
    [(Once, "list of Step objects"), (type("Bad", (Once,), {"kind": "../x"})(), "lower-case")],
)
def test_a_step_that_cannot_run_is_refused_before_any_job(step, message):
    backend, table = fridge_and_table(Faults())
    with pytest.raises(qr.QuditError, match=message):
        qr.calibrate(backend, [0], table, steps=[step])
    assert backend.jobs == []
