"""Performance profiles, drawn with Matplotlib."""

from pathlib import Path

import numpy as np

from .figures import Results, relative_costs

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#888888")
DASHES = ("-", "--", "-.", ":")


def profiles(path: Path, panels: dict[str, tuple[Results, str]]) -> str:
    """Draw a panel for each title's results and measure. Return the Markdown that shows them."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(4.2 * len(panels), 7), 4.2), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    order = list(dict.fromkeys(solver for results, _ in panels.values() for solver in results))
    lines = {}
    for axis, (title, (results, measure)) in zip(axes, panels.items(), strict=True):
        for solver, relative in relative_costs(results, measure).items():
            factors = np.unique(np.r_[1, relative[relative < 10], 10])
            shares = np.searchsorted(np.sort(relative), factors, side="right") / relative.size
            k = order.index(solver)
            style = {"color": COLOURS[k % 8], "linestyle": DASHES[(k + k // 8) % 4]}
            emphasis = {"linewidth": 1.4} if k else {"linewidth": 2.2, "zorder": 3}
            (lines[solver],) = axis.step(factors, shares, where="post", **style, **emphasis)
        axis.set(title=title, xlabel="factor over the best solver", xlim=(1, 10), ylim=(0, 1.01))
        axis.grid(alpha=0.3)
    axes[0].set_ylabel("share of problems solved")
    figure.legend(list(lines.values()), list(lines), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=120)
    return f"![Performance profiles]({path.name})"
