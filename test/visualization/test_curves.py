import io

import numpy as np

from qiskit_qudit_readout.visualization.curves import Series, plot_curves

X = np.linspace(5.027, 5.028, 11)


def test_draws_series_curves_and_marks():
    y = np.r_[np.linspace(0, 1, 10), 500]
    first = Series(X, y, np.full(11, 0.1), (X, X), y > 2, "first")
    second = Series(X, y, wild=y > 2, label="second")
    figure = plot_curves([first, second], title="T", xlabel="x", marks={"a": 5.0275, "b": np.nan})
    figure.savefig(io.BytesIO())
    (axis,) = figure.axes
    labels = [text.get_text() for text in axis.get_legend().get_texts()]
    assert sorted(labels) == ["a", "first", "left out", "second"]
    assert axis.get_ylim()[1] < 10
    assert axis.get_title() == "T"


def test_the_title_says_when_the_fit_is_bad():
    figure = plot_curves([Series(X, X)], title="T", xlabel="x", bad=True)
    assert figure.axes[0].get_title() == "T: bad fit"
