"""NIST's Statistical Reference Datasets for nonlinear regression, read from their .dat files.

The files are not part of this project. See https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin

from .case import Array

Model = Callable[[Array, Array], Array]  # of the parameters, which may be complex, and predictors
HEADER_LINES = 60


def _peak(x: Array, height: complex, centre: complex, width: complex) -> Array:
    return height * exp(-(((x - centre) / width) ** 2))


def _wave(x: Array, period: complex, a: complex, b: complex) -> Array:
    return a * cos(2 * pi * x / period) + b * sin(2 * pi * x / period)


def _gauss(b: Array, x: Array) -> Array:
    return b[0] * exp(-b[1] * x) + _peak(x, *b[2:5]) + _peak(x, *b[5:])


def _lanczos(b: Array, x: Array) -> Array:
    return sum(b[k] * exp(-b[k + 1] * x) for k in (0, 2, 4))


def _rational(b: Array, x: Array) -> Array:
    k = (len(b) + 1) // 2
    return np.polyval(b[:k][::-1], x) / (1 + x * np.polyval(b[k:][::-1], x))


_SHARED_MODELS: dict[str, Model] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut1 Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": lambda b, x: b[0] + _wave(x, 12, *b[1:3]) + _wave(x, *b[3:6]) + _wave(x, *b[6:]),
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1 Gauss2 Gauss3": _gauss,
    "Hahn1 Kirby2 Thurber": _rational,
    "Lanczos1 Lanczos2 Lanczos3": _lanczos,
    "MGH09": lambda b, x: b[0] * (x * x + x * b[1]) / (x * x + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),  # of log y
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
}
MODELS = {name: model for names, model in _SHARED_MODELS.items() for name in names.split()}


@dataclass(frozen=True)
class Dataset:
    """`fun` is half the sum of squares, and `jac` and `hess` are its derivatives."""

    name: str
    x: Array
    y: Array
    starts: Array  # two rows
    certified: Array
    certified_squares: float
    certified_errors: Array  # the standard errors of the parameters

    def residuals(self, b: Array) -> Array:
        return MODELS[self.name](b, self.x) - self.y

    def jacobian(self, b: Array) -> Array:
        """By complex steps, so exact to rounding."""
        return (
            np.column_stack([self.residuals(b + e).imag for e in 1e-100j * np.eye(b.size)]) * 1e100
        )

    def fun(self, b: Array) -> float:
        r = self.residuals(b)
        return float(r @ r / 2)

    def jac(self, b: Array) -> Array:
        return self.residuals(b) @ self.jacobian(b)

    def hess(self, b: Array) -> Array:
        """The Gauss-Newton term, and the rest by central differences of the Jacobian."""
        r, J = self.residuals(b), self.jacobian(b)
        steps = 1e-6 * np.maximum(abs(b), 1e-3 * abs(self.certified))
        changes = [r @ (self.jacobian(b + e) - self.jacobian(b - e)) for e in np.diag(steps)]
        rest = np.array(changes) / (2 * steps[:, None])
        return J.T @ J + (rest + rest.T) / 2


def missing(folder: Path) -> list[str]:
    return [f"{name}.dat" for name in MODELS if not (folder / f"{name}.dat").is_file()]


def read(folder: Path, name: str) -> Dataset:
    lines = (folder / f"{name}.dat").read_text("ascii").splitlines()
    table = np.array([line.split()[2:] for line in lines if re.match(r" +b\d+ =", line)], float).T
    (squares,) = (line.split()[-1] for line in lines if line.startswith("Residual Sum of Squares"))
    y, *x = np.loadtxt(lines[HEADER_LINES:]).T
    x, y = (np.array(x), np.log(y)) if name == "Nelson" else (x[0], y)
    return Dataset(name, x, y, table[:2], table[2], float(squares), table[3])
