"""The habits that the curve analyses share with those of Qiskit Experiments."""

import json

import numpy as np
import pytest
from qiskit_experiments.curve_analysis import CurveFitResult, ScatterTable
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from qiskit_experiments.visualization import CurvePlotter, MplDrawer, PlotStyle

import qiskit_qudit_readout as qr

U = np.linspace(0, 1, 60)
NOISE = np.random.default_rng(0).normal(0, 0.3, (len(U), 300, 2)) @ [1, 1j]
# The analysis, its main result and that one's value, the signal, and the swept values.
CASES = {
    "rabi": (qr.RabiAnalysis, "pi_amplitude", 0.4, np.sin(np.pi * U / 0.8) ** 2, {"amplitude": U}),
    "two-photon rabi": (
        *(qr.QuadraticRabiAnalysis, "pi_amplitude", 0.7),
        *(np.sin(np.pi / 2 * (U / 0.7) ** 2) ** 2, {"amplitude": U}),
    ),
    "spectroscopy": (
        *(qr.SpectroscopyAnalysis, "frequency", 4e7),
        *(np.exp(-(((U - 0.4) / 0.08) ** 2)), {"frequency": 1e8 * U}),
    ),
    "ramsey": (
        *(qr.RamseyAnalysis, "detuning", 1e6),
        *(np.cos(8 * np.pi * U), {"delay": 1e-6 * U, "artificial_detuning": 3e6 + 0 * U}),
    ),
    "decay": (qr.DecayAnalysis, "t1_1", 25e-6, np.exp(-4 * U), {"delay": 1e-4 * U}),
}
every_kind = pytest.mark.parametrize("kind", CASES)


def sweep_of(kind):
    *_, signal, swept = CASES[kind]
    return qr.Sweep(tuple(signal[:, None] + NOISE), swept)


def analysis_of(kind, **options):
    analysis = CASES[kind][0]()
    analysis.set_options(**options)
    return analysis


def run(analysis, sweep):
    data = analysis.run(sweep.to_experiment_data()).block_for_results()
    assert not data.errors()
    return data


@every_kind
def test_chisq_and_artifacts(kind):
    _, name, truth, *_ = CASES[kind]
    data = run(analysis_of(kind, plot=False), sweep_of(kind))
    row = data.analysis_results(name, dataframe=True).iloc[0]
    assert row.chisq == pytest.approx(1, abs=3 * np.sqrt(2 / len(U)))
    summary, table = data.artifacts("fit_summary").data, data.artifacts("curve_data").data
    assert isinstance(summary, CurveFitResult)
    assert isinstance(table, ScatterTable)
    assert summary.ufloat_params[name].n == pytest.approx(truth, rel=0.05)
    assert summary.reduced_chisq == row.chisq
    points, curve = table.filter(category="formatted"), table.filter(category="fitted")
    np.testing.assert_allclose(points.x, next(iter(CASES[kind][4].values())))
    misses = (points.y - np.interp(points.x, curve.x, curve.y)) / points.y_err
    assert misses @ misses == pytest.approx(summary.chisq, rel=1e-3)
    again = json.loads(json.dumps(summary, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert again.params == summary.params


def test_a_fit_that_finds_nothing_has_a_summary_that_says_so():
    data = run(qr.RabiAnalysis(), qr.Sweep(tuple(NOISE), {"amplitude": U}))
    assert not data.artifacts("fit_summary").data.success
    assert len(data.artifacts("curve_data").data.filter(category="raw")) == len(U)


@every_kind
def test_a_fixed_or_bounded_result_is_not_stored(kind):
    _, name, truth, *_ = CASES[kind]
    fixed = analysis_of(kind, fixed_parameters={name: 1.01 * truth}).analyze(sweep_of(kind))
    assert "was not measured" in fixed.problem
    assert fixed.curves.summary().params[name] == 1.01 * truth
    bounds = {name: (0.5 * truth, 0.93 * truth)}
    bounded = analysis_of(kind, bounds=bounds).analyze(sweep_of(kind))
    assert "bounds" in bounded.problem
    assert not fixed.updates
    assert not bounded.updates


@every_kind
def test_a_fair_start_and_wide_bounds_change_nothing(kind):
    _, name, truth, *_ = CASES[kind]
    plain = analysis_of(kind).analyze(sweep_of(kind)).results[name]
    options = {"p0": {name: 1.05 * truth}, "bounds": {name: (0.5 * truth, 2 * truth)}}
    guided = analysis_of(kind, **options).analyze(sweep_of(kind))
    assert guided.problem is None
    assert guided.results[name].n == pytest.approx(plain.n, abs=plain.s / 10)


def test_fixing_the_compression_gives_the_plain_cosine():
    iq = np.sin(np.pi / 2 * np.tanh(U / 1.5) / np.tanh(0.4 / 1.5))[:, None] ** 2 + NOISE / 3
    held = dict.fromkeys(["compression", "knee", "decay", "blur", "drift", "phase"], 0.0)
    findings = analysis_of("rabi", fixed_parameters=held).analyze(
        qr.Sweep(tuple(iq), {"amplitude": U})
    )
    assert set(findings.curves.summary().var_names) == {"offset", "height", "pi_amplitude"}
    assert findings.results["pi_amplitude"].n > 0.42


def test_p0_and_bounds_choose_among_lines():
    iq = np.exp(-(((U - 0.3) / 0.05) ** 2)) + 0.6 * np.exp(-(((U - 0.7) / 0.05) ** 2))
    sweep = qr.Sweep(tuple(iq[:, None] + NOISE), {"frequency": 1e8 * U})
    for options in ({"p0": {"frequency": 6.8e7}}, {"bounds": {"frequency": (5e7, 9e7)}}):
        found = analysis_of("spectroscopy", **options).analyze(sweep).updates["frequency"]
        assert found.n == pytest.approx(7e7, rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p0": {"freq": 1.0}}, "the parameters are pi_amplitude"),
        ({"p0": [0.4]}, "a dict by parameter name"),
        ({"p0": {"pi_amplitude": -1}}, "above 0"),
        ({"fixed_parameters": {"decay": "none"}}, "needs a number"),
        ({"bounds": {"decay": (1, 0)}}, r"must be \(low, high\)"),
        ({"bounds": {"decay": ("a", "b")}}, r"must be \(low, high\)"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(qr.QuditError, match=message):
        analysis_of("rabi", **options).analyze(sweep_of("rabi"))


@every_kind
def test_the_plotter_restyles_the_figure_and_survives_the_encoder(kind):
    analysis = analysis_of(kind)
    looks = {"data": {"color": "crimson"}}
    analysis.plotter.set_figure_options(figure_title="Mine", ylim=(-1, 2), series_params=looks)
    analysis.plotter.set_options(style=PlotStyle({"figsize": (3, 2)}))
    again = json.loads(json.dumps(analysis, cls=ExperimentEncoder), cls=ExperimentDecoder)
    for one in (analysis, again, analysis.copy()):
        figure = one.analyze(sweep_of(kind)).figure()
        (axis,) = figure.axes
        assert (axis.get_title(), axis.get_ylim()) == ("Mine", (-1, 2))
        assert tuple(figure.get_size_inches()) == (3, 2)
        assert "crimson" in [line.get_color() for line in axis.lines]
    assert analysis_of(kind).plotter.figure_options.figure_title is None


def test_the_frameworks_own_plotter_can_draw_the_fit():
    analysis = analysis_of("rabi", plotter=CurvePlotter(MplDrawer()))
    (axis,) = run(analysis, sweep_of("rabi")).figure(0).figure.axes
    assert max(len(line.get_xdata()) for line in axis.lines) > len(U)


def test_a_cascade_takes_the_same_options():
    rng, delays = np.random.default_rng(0), np.linspace(0, 1e-4, 12)
    state, delay = np.repeat([0.0, 1.0], 12), np.tile(delays, 2)
    excited = rng.random((24, 500)) < (state * np.exp(-delay / 3e-5))[:, None]
    iq = excited + rng.normal(0, 0.15, (24, 500, 2)) @ [1, 1j]
    sweep = qr.Sweep(tuple(iq), {"delay": delay, "state": state})
    row = (
        run(analysis_of("decay", p0={"t1_1": 1e-5}), sweep).analysis_results(dataframe=True).iloc[0]
    )
    assert (row.value.n, row.quality) == (pytest.approx(3e-5, rel=0.08), "good")
    assert 0.2 < row.chisq < 2
    for options in ({"fixed_parameters": {"t1_1": 2.9e-5}}, {"bounds": {"t1_1": (1e-5, 2.7e-5)}}):
        assert not analysis_of("decay", **options).analyze(sweep).updates
