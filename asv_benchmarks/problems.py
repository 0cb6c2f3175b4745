"""The problems behind the speed and memory targets."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


def example(name: str) -> SimpleNamespace:
    """The definitions in examples/`name`.py, which is a script and not part of a package."""
    path = Path(__file__).resolve().parents[1] / "examples" / f"{name}.py"
    return SimpleNamespace(**runpy.run_path(str(path)))


class Chain:
    """Loaded double wells joined by springs: Σ (xᵢ² - 1)²/4 - loadᵢ·xᵢ + k(xᵢ₊₁ - xᵢ)²/2.

    The Hessian is tridiagonal and indefinite at the start. At the minimum its condition number
    is about the `stiffness` k whatever n is, so k alone sets the length of a Lanczos run.
    """

    def __init__(self, n: int, stiffness: float = 400.0) -> None:
        self.stiffness = stiffness
        self.load = np.random.default_rng(0).uniform(0.0, 1.0, n)
        self.x0 = np.zeros(n)
        self.gtol = 1e-6 * n**0.5

    def fun(self, x: Vector) -> float:
        wells = np.sum((x * x - 1) ** 2 / 4 - self.load * x)
        return float(wells + self.stiffness / 2 * np.sum(np.diff(x) ** 2))

    def jac(self, x: Vector) -> Vector:
        return self._add_springs(x * (x * x - 1) - self.load, x)

    def hessp(self, x: Vector, v: Vector) -> Vector:
        return self._add_springs((3 * x * x - 1) * v, v)

    def _add_springs(self, out: Vector, v: Vector) -> Vector:
        tension = self.stiffness * (v[1:] - v[:-1])
        out[:-1] -= tension
        out[1:] += tension
        return out
