"""Draws the history of a run."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

from .._base.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = {
    "newton": ("o", "#0072b2"),
    "secant": ("P", "#999933"),
    "searched": ("<", "#882255"),
    "extrapolated": ("^", "#009e73"),
    "projected": ("v", "#56b4e9"),
    "curvature": ("s", "#e69f00"),
    "escape": ("D", "#cc79a7"),
}
LINE = {"color": "0.6", "linewidth": 1}
RHO_RANGE = (-1.0, 2.0)
WIDE = 100  # a range of f from which its axis is logarithmic
CROWDED = 100  # iterations from which the markers are smaller


def plot_history(result: OptimizeResult) -> "Figure":
    """Plot the progress of a run against the number of iterations.

    The six panels show f, the norm of the gradient, the regularisation parameter σ, the shift μ
    that offsets negative curvature, the ratio ρ of the actual to the predicted decrease, and the
    number of Hessian-vector products. Markers show the kind of step, and a cross marks a
    rejected step. This function needs Matplotlib, which ``pip install matplotlib`` installs.

    Parameters
    ----------
    result : scipy.optimize.OptimizeResult
        The result of ``minimize(..., history=True)``.

    Returns
    -------
    matplotlib.figure.Figure
        A new pyplot figure with six axes. It is neither shown nor saved.

    Examples
    --------
    >>> import an2cls
    >>> from scipy.optimize import rosen, rosen_der
    >>> result = an2cls.minimize(rosen, [-1.2, 1.0], jac=rosen_der, history=True)
    >>> figure = an2cls.plot_history(result)
    """
    if not isinstance(result, OptimizeResult):
        raise TypeError(f"result must be what minimize returns, not {type(result).__name__}")
    history = result.get("history")
    if history is None:
        raise ValueError("result has no history; call minimize with history=True")
    pyplot = require("matplotlib.pyplot")

    def column(name: str, dtype: type = float) -> np.ndarray:
        return np.array([getattr(row, name) for row in history], dtype)

    nit, kinds, accepted = column("nit"), column("kind", str), column("accepted", bool)
    f, rho = column("fun"), column("rho")
    panels = [
        ("f", f, f.size > 0 and f.min() >= 0 and f.max() > WIDE * f.min()),
        ("gradient norm ‖g‖", column("gradient_norm"), True),
        ("regularisation σ", column("sigma"), True),
        ("negative curvature μ", column("mu"), True),
        (f"decrease ratio ρ, clipped to {list(map(int, RHO_RANGE))}", rho.clip(*RHO_RANGE), False),
        ("Hessian products so far", column("nprod"), False),
    ]
    groups = [(kind, accepted & (kinds == kind), *style) for kind, style in KINDS.items()]
    groups = [
        group for group in [*groups, ("rejected", ~accepted, "x", "#d55e00")] if any(group[1])
    ]
    size = 4.5 if len(history) <= CROWDED else 2.5

    figure, grid = pyplot.subplots(3, 2, sharex=True, figsize=(9, 7), layout="constrained")
    for axes, (title, y, logarithmic) in zip(grid.flat, panels, strict=True):
        axes.plot(nit, y, **LINE)
        for label, rows, marker, color in groups:
            axes.plot(nit[rows], y[rows], marker, color=color, markersize=size, label=label)
        positive = y[np.isfinite(y) & (y > 0)]
        if logarithmic and positive.size:
            axes.set_yscale("log", nonpositive="mask")
        axes.set_title(title, loc="left", fontsize="medium")
        axes.grid(alpha=0.25)
    for axes in grid[-1]:
        axes.set_xlabel("iteration")
        axes.locator_params(axis="x", integer=True)
    if groups:
        entries = grid[0, 0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=len(groups), frameon=False)
    return figure
