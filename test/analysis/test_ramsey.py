import numpy as np
import pytest

from qiskit_qudit_readout import RamseyAnalysis, Sweep

DELAYS = np.arange(32) * 64e-9  # so fringes above 7.8 MHz alias
THIRDS = 2 * np.pi * np.arange(3) / 3


def fringes(detuning, *, artificial=0.0, phase=0.0, delays=DELAYS, split=0.0, noise=0.02, **fixed):
    t, extra, turn = (axis.ravel() for axis in np.meshgrid(delays, artificial, phase))
    angle = 2 * np.pi * (detuning + extra) * t + turn
    excited = (1 + np.exp(-t / 5e-6) * np.cos(angle) * np.cos(np.pi * split * t)) / 2
    iq = 3 + 1j * excited + np.random.default_rng(0).normal(0, noise, (len(t), 2)) @ [1, 1j]
    swept = {"delay": t, "artificial_detuning": extra, "phase": turn}
    return Sweep(tuple(iq[:, None]), swept | {k: np.full(len(t), v) for k, v in fixed.items()})


def analyze(sweep, **options):
    analysis = RamseyAnalysis()
    analysis.set_options(**options)
    return analysis.analyze(sweep)


@pytest.mark.parametrize("detuning", [-1.3e6, -20e3, 0, 640e3])
@pytest.mark.parametrize(
    "settings", [{"artificial": [-2.1e6, -0.5e6, 1.9e6]}, {"phase": THIRDS}], ids=str
)
def test_several_detunings_or_phases_give_the_sign(detuning, settings):
    findings = analyze(fringes(detuning, **settings))
    assert findings.problem is None
    assert findings.results["detuning"].n == pytest.approx(detuning, abs=5e3)
    assert np.isnan(findings.results["split"].n)
    assert not any("sign" in note for note in findings.notes)


@pytest.mark.parametrize("artificial", [-2e6, 2e6])
def test_one_artificial_detuning_names_the_other_answer_and_stores_nothing(artificial):
    findings = analyze(fringes(0.3e6, artificial=artificial, frequency=5e9))
    assert findings.problem is None
    assert findings.results["detuning"].n == pytest.approx(0.3e6, abs=10e3)
    other = float(findings.notes[0].split("a detuning of ")[1].split()[0])
    assert other == pytest.approx(-0.3 - 2 * artificial / 1e6, abs=0.01)
    assert not findings.updates


def test_an_alias_that_the_qubit_could_have_is_refused_until_p0_settles_it():
    sweep = fringes(1.2e6, phase=THIRDS, delays=np.arange(21) * 0.5e-6, frequency=5e9)
    refused = analyze(sweep)
    assert "Evenly spaced delays alias" in refused.problem
    assert not refused.updates
    found = analyze(sweep, p0={"detuning": 1.19e6}).updates["line_frequency"]
    assert found.n == pytest.approx(5.0012e9, abs=3e3)


def test_a_stark_shift_makes_a_further_alias_plausible():
    sweep = fringes(-5.6e6, phase=THIRDS, delays=np.arange(32) * 150e-9, frequency=5e9)
    sweep.metadata["stark_shift"] = 5.5e6
    assert "alias" in analyze(sweep).problem


def test_the_advice_on_aliases_works():
    delays = 10e-6 * np.linspace(0, 1, 21) ** 1.7
    findings = analyze(fringes(1.2e6, phase=THIRDS, delays=delays, frequency=5e9))
    assert findings.updates["line_frequency"].n == pytest.approx(5.0012e9, abs=3e3)


def test_a_file_is_told_of_its_aliases():
    assert "multiple of 15.62 MHz" in analyze(fringes(1e5, artificial=[-1e6, 2e6])).notes[-1]


def test_two_close_delays_do_not_move_the_search():
    delays = np.append(DELAYS, DELAYS[5] + 1e-12)
    found = analyze(fringes(0.3e6, artificial=2e6, delays=delays)).results["detuning"]
    assert found.n == pytest.approx(0.3e6, abs=10e3)


def test_a_beat_gives_the_split_and_the_middle():
    results = analyze(fringes(0.4e6, phase=THIRDS, split=1.1e6, frequency=5e9)).results
    assert results["split"].n == pytest.approx(1.1e6, rel=0.01)
    assert results["frequencies"] == pytest.approx([4.99985e9, 5.00095e9], abs=10e3)


@pytest.mark.parametrize(
    ("sweep", "problem"),
    [
        (fringes(-2e6, artificial=2e6), "fringe"),
        (fringes(1e6, phase=THIRDS, noise=3), "no fringes"),
        (fringes(1e6, phase=THIRDS, delays=DELAYS[:5]), "at least"),
    ],
)
def test_says_what_is_wrong(sweep, problem):
    findings = analyze(sweep)
    assert problem in findings.problem
    assert "bad fit" in findings.figure().axes[0].get_title()


@pytest.mark.parametrize("value", [0, 3e14 + 1j, np.nan])
def test_a_dead_signal_is_bad(value):
    findings = analyze(Sweep(tuple(np.full((32, 4), value)), {"delay": DELAYS}))
    assert findings.problem
    assert np.isnan(findings.results["detuning"].n)


def test_a_magnitude_that_folds_keeps_its_frequency():
    sweep = fringes(0.3e6, artificial=1.2e6, delays=np.arange(80) * 40e-9, noise=0.01)
    folded = np.abs(sweep.means() - 2.9 - 0.4j)[:, None] + 0j
    findings = analyze(Sweep(tuple(folded), sweep.coordinates).holding("magnitude"))
    assert findings.problem is None
    assert findings.results["detuning"].n == pytest.approx(0.3e6, abs=10e3)
