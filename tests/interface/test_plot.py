"""`plot_history` draws what the run recorded."""

import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import rosenbrock

import an2cls


@pytest.fixture(autouse=True)
def pyplot():
    pytest.importorskip("matplotlib").use("agg")
    module = pytest.importorskip("matplotlib.pyplot")
    yield module
    module.close("all")


@pytest.mark.parametrize("bounds", [None, [(-2, 0.5), (0.9, 2)] * 5])
def test_lines_are_the_history(bounds):
    result = rosenbrock(10).solve(history=True, bounds=bounds)
    history, figure = result.history, an2cls.plot_history(result)
    names = ["fun", "gradient_norm", "sigma", "mu", "rho", "nprod"]
    for axes, name in zip(figure.axes, names, strict=True):
        line, *markers = axes.lines
        values = [getattr(row, name) for row in history]
        assert_array_equal(line.get_xdata(), np.arange(1, result.nit + 1))
        assert_array_equal(line.get_ydata(), np.clip(values, -1, 2) if name == "rho" else values)
        drawn = {k: m.get_label() for m in markers for k in m.get_xdata()}
        assert drawn == {row.nit: row.kind if row.accepted else "rejected" for row in history}
    assert figure.axes[1].get_yscale() == "log"


@pytest.mark.parametrize("maxiter", [0, 1, 100])
def test_short_runs_and_negative_values_draw_without_warnings(maxiter):
    figure = an2cls.plot_history(rosenbrock(offset=-50).solve(history=True, maxiter=maxiter))
    figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].get_yscale() == "linear"


def test_errors(monkeypatch):
    with pytest.raises(ValueError, match="history=True"):
        an2cls.plot_history(rosenbrock().solve())
    result = rosenbrock().solve(history=True)
    with pytest.raises(TypeError, match="result must be"):
        an2cls.plot_history(result.history)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        an2cls.plot_history(result)
