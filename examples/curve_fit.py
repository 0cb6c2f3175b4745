"""Fit a damped oscillation to noisy measurements, and draw the fit with its uncertainty.

    python examples/curve_fit.py [picture.png]

The data are simulated, so the true parameters are known. Needs the extra plot.
"""

import argparse
import sys

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import an2cls

Array = NDArray[np.float64]
NAMES = ["amplitude, V", "decay time, s", "frequency, Hz", "phase, rad"]
TRUTH = np.array([2.0, 1.5e-3, 1200.0, 0.6])
GUESS = [1.0, 1e-3, 1000.0, 0.0]
NOISE = 0.25  # the standard deviation of a measurement, in volts
QUANTILE = 1.96  # 95% of a normal distribution lies within this many standard deviations


def model(t: Array, amplitude: float, decay: float, frequency: float, phase: float) -> Array:
    return amplitude * np.exp(-t / decay) * np.cos(2 * np.pi * frequency * t + phase)


def measure(seed: int = 0) -> tuple[Array, Array]:
    t = np.linspace(0, 3e-3, 40)
    return t, np.random.default_rng(seed).normal(model(t, *TRUTH), NOISE)


def fit(t: Array, voltage: Array) -> tuple[Array, Array]:
    return an2cls.curve_fit(model, t, voltage, GUESS, sigma=NOISE, absolute_sigma=True)


def half_width(t: Array, popt: Array, pcov: Array) -> Array:
    """Of the 95% confidence band at each t.

    To first order the fitted curve has variance gᵀ pcov g, where g is its gradient with respect to
    the parameters. Here g comes from central differences.
    """
    steps = 1e-3 * np.sqrt(pcov.diagonal())
    changes = [model(t, *(popt + step)) - model(t, *(popt - step)) for step in np.diag(steps)]
    gradients = np.column_stack(changes) / (2 * steps)
    return QUANTILE * np.sqrt((gradients @ pcov * gradients).sum(axis=1))


def draw(t: Array, voltage: Array, popt: Array, pcov: Array, path: str) -> None:
    fine = np.linspace(t[0], t[-1], 500)
    curve, width = model(fine, *popt), half_width(fine, popt, pcov)
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="time, ms", ylabel="voltage, V")
    axes.errorbar(1e3 * t, voltage, NOISE, fmt="k.", ecolor="0.7", label="measurements")
    axes.plot(1e3 * fine, curve, label="fit")
    axes.fill_between(
        1e3 * fine, curve - width, curve + width, alpha=0.3, label="95% confidence band"
    )
    axes.plot(1e3 * fine, model(fine, *TRUTH), "--", linewidth=1, label="true signal")
    axes.legend()
    figure.savefig(path, dpi=90)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", nargs="?", default="curve_fit.png", help="the file to write")
    picture = parser.parse_args().picture

    t, voltage = measure()
    popt, pcov = fit(t, voltage)
    errors = np.sqrt(pcov.diagonal())
    print(f"{'':14}{'fitted':>10}{'standard error':>16}{'true':>10}")
    for name, value, error, true in zip(NAMES, popt, errors, TRUTH, strict=True):
        print(f"{name:14}{value:10.4g}{error:16.2g}{true:10.4g}")
    draw(t, voltage, popt, pcov, picture)
    print(f"Drawn in {picture}")
    return 0 if (abs(popt - TRUTH) < 3 * errors).all() else 1


if __name__ == "__main__":
    sys.exit(main())
