"""Fit a multinomial logistic regression to handwritten digits.

    python examples/regression.py       # all 1,797 images
    python examples/regression.py 300   # the first 300

The data are the test part of "Optical Recognition of Handwritten Digits" (E. Alpaydin and
C. Kaynak, 1998, UCI Machine Learning Repository). They ship inside scikit-learn, whose own fit
checks the answer: pip install scikit-learn.
"""

import argparse
import sys

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression

import an2cls

Array = NDArray[np.float64]
GTOL = 1e-6


class Digits:
    """(Σ cross-entropy + ‖W‖²/2) / samples, for a 10 x 65 matrix W of weights.

    The features are 64 pixels scaled to [0, 1], and a constant. The penalty has scikit-learn's
    default strength. The class probabilities are computed once a point, and shared.
    """

    def __init__(self, samples: int = 1797) -> None:
        pixels, labels = load_digits(return_X_y=True)
        self.samples, self.labels = samples, labels[:samples]
        self.features = np.column_stack([pixels[:samples] / 16, np.ones(samples)])
        self.columns = self.features.T.copy()
        self.totals = np.eye(10)[self.labels].T @ self.features  # of each class's features
        self.x0 = np.zeros(self.totals.size)
        self.point = np.empty(0)

    def scores(self, x: Array) -> Array:
        return x.reshape(10, -1) @ self.columns

    def move_to(self, x: Array) -> None:
        if not np.array_equal(x, self.point):
            scores = self.scores(x)
            top = scores.max(axis=0)
            odds = np.exp(scores - top)
            total = odds.sum(axis=0)
            self.point, self.probabilities = x.copy(), odds / total
            self.log_partition = np.sum(top + np.log(total))

    def fun(self, x: Array) -> float:
        self.move_to(x)
        return float(self.log_partition - self.totals.ravel() @ x + x @ x / 2) / self.samples

    def jac(self, x: Array) -> Array:
        self.move_to(x)
        return ((self.probabilities @ self.features - self.totals).ravel() + x) / self.samples

    def hessp(self, x: Array, v: Array) -> Array:
        self.move_to(x)
        change = self.probabilities * self.scores(v)
        change -= self.probabilities * change.sum(axis=0)
        return ((change @ self.features).ravel() + v) / self.samples

    def hess(self, x: Array) -> Array:
        """The whole matrix, for methods that factorise it."""
        self.move_to(x)
        weighted = (self.probabilities[:, None] * self.columns).reshape(x.size, -1)
        matrix = np.eye(x.size) - weighted @ weighted.T
        for rows in np.split(np.arange(x.size), 10):
            matrix[np.ix_(rows, rows)] += weighted[rows] @ self.features
        return matrix / self.samples

    def optimum(self) -> float:
        """The objective at scikit-learn's fit."""
        model = LogisticRegression(fit_intercept=False, solver="newton-cholesky", tol=1e-10)
        return self.fun(model.fit(self.features, self.labels).coef_.ravel())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("samples", type=int, nargs="?", default=1797, help="images to fit")
    samples = parser.parse_args().samples
    if not 20 <= samples <= 1797:
        parser.error("samples must be from 20 to 1797")

    problem = Digits(samples)
    result = an2cls.minimize(
        problem.fun, problem.x0, jac=problem.jac, hessp=problem.hessp, gtol=GTOL, disp=True
    )
    right = np.mean(problem.scores(result.x).argmax(axis=0) == problem.labels)
    optimum = problem.optimum()
    print(f"\nThe model gets {right:.1%} of its {samples:,} training images right.")
    print(f"Objective {result.fun:.8f}; scikit-learn's fit has {optimum:.8f}.")
    return 0 if result.success and abs(result.fun - optimum) < 1e-8 else 1


if __name__ == "__main__":
    sys.exit(main())
