"""The fine experiments, each against the true device."""

import numpy as np
import pytest

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.io.sweep import Sweep
from test.devices import DT, LAGOS, RESONATOR, lab_device, lab_table
from test.reference import LabBackend, transfer_error


def findings(experiment):
    data = experiment.run(analysis=None).block_for_results()
    return experiment.analysis.analyze(Sweep.from_experiment_data(data))


def simulated(seed=1, **options):
    backend = qr.TransmonSimulator([qr.SimulatedQudit(LAGOS, RESONATOR, **options)], DT, seed=seed)
    return backend, qr.QuditCalibrations.from_backend(backend)


def line(device, lower, upper):
    return (device.energies[upper] - device.energies[lower]) / (upper - lower)


@pytest.mark.parametrize("detuning", [-1.2e6, 0.7e6])
@pytest.mark.parametrize(("transition", "gate"), [((1, 2), "x12"), ((0, 2), "x02")])
def test_ramsey_finds_the_signed_detuning_and_retunes_the_gate(transition, gate, detuning):
    device = lab_device(ng=0.25)
    table, truth = lab_table([device], off=0), line(device, *transition)
    table.add_parameter_value(truth - detuning, "frequency", 0, gate)
    data = qr.QuditRamsey([0], table, transition, LabBackend([device])).run().block_for_results()
    results = data.analysis_results(dataframe=True).set_index("name").value
    assert results["detuning"].n == pytest.approx(detuning, abs=5e3)
    assert np.isnan(results["split"].n)
    assert table.get_parameter_value("line_frequency", 0, gate) == pytest.approx(truth, abs=5e3)
    pulse = table.drive(0, gate)
    detuned = [transfer_error([device], pulse, pulse.frequency + step) for step in (-1e5, 1e5)]
    assert transfer_error([device], pulse) < min(detuned)


@pytest.mark.parametrize("ng", [0.0, 0.1, 0.2, 0.24])
@pytest.mark.parametrize("transition", [(2, 3), (1, 3)])
def test_ramsey_reports_both_parities(transition, ng):
    backend, table = simulated(ng=ng, parity_switching=True, t1=100e-6, t2=50e-6)
    found = findings(qr.QuditRamsey([0], table, transition, backend))
    lines = sorted(line(lab_device(ng=charge), *transition) for charge in (ng, ng + 0.5))
    assert found.problem is None
    assert found.results["frequencies"] == pytest.approx(lines, abs=1e4)
    assert found.results["split"].n == pytest.approx(lines[1] - lines[0], rel=0.02)
    assert found.updates["line_frequency"].n == pytest.approx(np.mean(lines), abs=1e4)


@pytest.mark.parametrize(("transition", "gate"), [((0, 1), "x01"), ((1, 3), "x13")])
def test_amplification_removes_an_amplitude_and_a_frequency_error(transition, gate):
    device = lab_device(ng=0.25)
    table, backend = lab_table([device], off=0.12), LabBackend([device])
    assert transfer_error([device], table.drive(0, gate)) > 5e-4
    for kind in (qr.QuditFineDetuning, qr.QuditFineAmplitude, qr.QuditFineDetuning):
        experiment = kind([0], table, transition, backend)
        experiment.analysis.set_options(plot=False)
        experiment.run().block_for_results()
    assert transfer_error([device], table.drive(0, gate)) < 3e-5


def amplified(factor):
    """The findings from an amplitude that is ``factor`` times the right one, and the right one."""
    device = lab_device()
    table = lab_table([device], off=0)
    right = table.drive(0, "x01").amplitude
    table.add_parameter_value(right * factor, "amplitude", 0, "x01")
    return findings(qr.QuditFineAmplitude([0], table, backend=LabBackend([device]))), right


@pytest.mark.parametrize("factor", [0.95, 0.98, 1.02, 1.05])
def test_amplification_near_the_gate_is_right(factor):
    found, right = amplified(factor)
    assert found.problem is None
    assert found.results["pi_amplitude"].n == pytest.approx(right, rel=0.005)


@pytest.mark.parametrize("factor", [0.5, 0.7, 0.85, 1.15, 1.3, 1.5, 2.0])
def test_amplification_far_from_the_gate_says_so(factor):
    assert amplified(factor)[0].problem


def lifetime_pulls(seeds):
    """Each lifetime less the truth, in error bars. Rates go as the matrix elements squared."""
    elements = np.diag(lab_device().raising, -1)[:3]
    truth = 80e-6 * (elements[0] / elements) ** 2
    pulls = []
    for seed in seeds:
        backend, table = simulated(seed, t1=80e-6, t2=60e-6, readout_frequency_error=-1e6)
        found = findings(qr.QuditDecay([0], table, 4, backend))
        assert found.problem is None
        pulls.append(
            [(t.n - true) / t.s for t, true in zip(found.results.values(), truth, strict=True)]
        )
    return np.array(pulls)


def test_lifetimes_are_recovered():
    assert np.abs(lifetime_pulls(range(2))).max() < 3


@pytest.mark.parametrize("seed", range(4))
def test_a_qudit_that_does_not_decay_gets_no_lifetime(seed):
    backend, table = simulated(seed, noise=0.06, thermal_population=0.03)
    assert "do not fix the lifetime" in findings(qr.QuditDecay([0], table, 4, backend)).problem


@pytest.mark.slow
def test_lifetime_error_bars_cover_the_truth_at_their_stated_rate():
    pulls = np.abs(lifetime_pulls(range(200)))
    print("within 1 and 2 error bars:", (pulls < 1).mean(axis=0), (pulls < 2).mean(axis=0))
    # Three binomial standard deviations of 200 trials.
    assert (pulls < 1).mean(axis=0) == pytest.approx([0.683] * 3, abs=0.1)
    assert (pulls < 2).mean(axis=0) == pytest.approx([0.954] * 3, abs=0.045)


@pytest.mark.parametrize(("spoiled", "best"), [("x02", "x01 x12"), ("x12", "x02")])
def test_the_route_that_measures_better_is_recorded_and_taken(spoiled, best):
    device = lab_device(ng=0.25)
    table, backend = lab_table([device], off=0), LabBackend([device])
    for gate in ("x12", "x02"):
        pulse = table.drive(0, gate)
        amplitude = pulse.amplitude * (0.9 if gate == spoiled else 1)
        table.update(0, gate, {"frequency": pulse.frequency, "amplitude": amplitude})
    qr.PreparationRoutes([0], table, 3, backend).run().block_for_results()
    assert table.get_parameter_value("route_2", 0) == best
    second_level = qr.ReadoutFrequencySweep([0], table, 3).circuits()[2]
    assert second_level.count_ops()["qudit_drive"] == len(best.split())


@pytest.mark.parametrize(("kappa", "shelving"), [(8e6, "x12"), (0.5e6, "")])
def test_shelving_is_offered_only_where_it_helps(kappa, shelving):
    device = lab_device(ng=0.25, kappa=kappa, noise=0.15)
    table = lab_table([device], off=0)
    if not shelving:  # On level 1's narrow resonance, levels 0 and 2 look much alike.
        table.add_parameter_value(device.resonances[1], "frequency", 0, "measure")
    found = findings(qr.PreparationRoutes([0], table, 3, LabBackend([device])))
    assert found.results["shelving"] == shelving
