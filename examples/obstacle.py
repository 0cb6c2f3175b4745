"""A heavy membrane, fixed at the edge of the unit square, that comes to rest on three hills.

    python examples/obstacle.py [side] [picture.png]

It minimises ∫ |∇u|²/2 + weight·u subject to u ≥ hills, beside SciPy's L-BFGS-B, and draws the
answer. Needs the extras amg and plot. A side of 500 gives 250,000 unknowns.
"""

import os
import sys
from time import perf_counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more only slow L-BFGS-B down

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import an2cls

GTOL = 1e-6  # on the Euclidean norm of the projected gradient
HILLS = [(0.3, 0.35, 0.30, 0.2), (0.7, 0.6, 0.22, 0.16), (0.35, 0.75, 0.12, 0.12)]


class Obstacle:
    def __init__(self, side: int, weight: float = 1.5) -> None:
        self.grid = np.meshgrid(*[np.linspace(0, 1, side + 2)[1:-1]] * 2)
        x, y = (coordinate.ravel() for coordinate in self.grid)
        hills = [
            (top + 0.1) * np.exp(-((x - a) ** 2 + (y - b) ** 2) / width**2) - 0.1
            for a, b, top, width in HILLS
        ]
        self.bounds = scipy.optimize.Bounds(np.max(hills, axis=0), np.inf)
        line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        self.stiffness = sp.csr_array(sp.kronsum(line, line))
        self.load = weight / (side + 1) ** 2
        self.x0 = np.maximum(self.bounds.lb, 0.0)

    def energy(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        force = self.stiffness @ u
        return 0.5 * u @ force + self.load * u.sum(), force + self.load

    def stationarity(self, u: np.ndarray, g: np.ndarray) -> float:
        return float(np.linalg.norm(np.maximum(-g, self.bounds.lb - u)))


def with_an2cls(problem: Obstacle, **options: object) -> scipy.optimize.OptimizeResult:
    return an2cls.minimize(
        problem.energy,
        problem.x0,
        jac=True,
        hess=problem.stiffness,
        bounds=problem.bounds,
        M="amg",
        gtol=GTOL,
        **options,
    )


def with_lbfgsb(problem: Obstacle) -> scipy.optimize.OptimizeResult:
    """Stop it by the same test, on the gradient that it has last asked for."""
    last = {}

    def energy(u: np.ndarray) -> tuple[float, np.ndarray]:
        f, last["g"] = problem.energy(u)
        return f, last["g"]

    def stop(u: np.ndarray) -> None:
        if problem.stationarity(u, last["g"]) <= GTOL:
            raise StopIteration

    options = {"ftol": 0, "gtol": 0, "maxiter": 10**5, "maxfun": 10**5}
    common = {"jac": True, "bounds": problem.bounds, "callback": stop, "options": options}
    return scipy.optimize.minimize(energy, problem.x0, method="L-BFGS-B", **common)


def draw(problem: Obstacle, result: scipy.optimize.OptimizeResult, path: str) -> None:
    from matplotlib.figure import Figure

    shape, figure = problem.grid[0].shape, Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.add_subplot(121, projection="3d"), figure.add_subplot(122)
    colours = np.where(result.active_mask.reshape(*shape, 1), [0.9, 0.45, 0.1], [0.5, 0.7, 0.9])
    left.plot_surface(
        *problem.grid, result.x.reshape(shape), facecolors=colours, rcount=100, ccount=100
    )
    left.set_title("The membrane, orange where it touches")
    pressure = np.ma.masked_where(result.active_mask == 0, result.multipliers * (shape[0] + 1) ** 2)
    image = right.imshow(
        pressure.reshape(shape), origin="lower", extent=(0, 1, 0, 1), cmap="Oranges"
    )
    right.set_title("Contact pressure, from the multipliers")
    figure.colorbar(image)
    figure.savefig(path, dpi=90)


def main(side: int = 200, picture: str = "obstacle.png") -> None:
    os.environ["AN2CLS_COMPILE"] = "1"  # even for a small problem
    with_an2cls(Obstacle(40))  # compile
    problem, results = Obstacle(side), []
    for name, solve in [("an2cls", with_an2cls), ("L-BFGS-B", with_lbfgsb)]:
        start = perf_counter()
        results.append(result := solve(problem))
        seconds, norm = perf_counter() - start, problem.stationarity(result.x, result.jac)
        print(f"{name:9}{seconds:7.2f} s{result.nit:6} iterations", end="  ")
        print(f"energy {result.fun:.10f}  projected gradient {norm:.1e}", flush=True)
    draw(problem, results[0], picture)
    print(f"Drawn in {picture}")


if __name__ == "__main__":
    main(*[kind(word) for kind, word in zip((int, str), sys.argv[1:], strict=False)])
