"""The Jacobian by differences, with a step that suits the scale of each parameter.

A step begins as a share of its parameter. That fails for a parameter near zero, or one with a large
offset. So a column is taken again where its change is lost in the noise, or is far from linear.
"""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import TINY, Array
from .columns import DenseColumns
from .residuals import Residuals

MOST_FACTOR, MOST_PASSES = 1e4, 8  # of the changes to a step; they span 28 orders of magnitude
LEAST_FACTOR = 4  # a smaller change of a step would hardly lower the error
# A column is good enough if its error is within this factor of the best that its order can give.
ERROR_MARGIN = {1: 1e3, 2: 1e2}
LONGEST_STEP = 1e-2  # of max(|x|, 1), so that fun is not called far from where it was meant for
LONGEST_FROM_ZERO = 1e10  # a parameter that is zero may be in any units
# A second difference above this share of the residuals' terms is no noise. The step has then jumped
# over a whole feature of the model.
LARGEST_NOISE = 1e-3
SHORTER = 1e-3  # after such a step, or one that has led to NaN


class Stencil(NamedTuple):
    entries: Array  # of the Jacobian
    step: Array  # signed, to the nearer point
    second: Array | None  # the norm of each second difference


class Differences:
    """One Jacobian. `order` is 1 for forward differences and 2 for central ones."""

    def __init__(
        self, residuals: Residuals, columns: DenseColumns, x: Array, limits: tuple[Array, Array]
    ):
        self._residuals, self._columns, self._x, self._limits = residuals, columns, x, limits
        self._r = residuals.at(x)
        self._behind, self._ahead = x - limits[0], limits[1] - x  # the room for a step

    @np.errstate(all="ignore")
    def jacobian(self, order: int, relative_step: Array | None) -> tuple[Any, Array]:
        """Return the Jacobian, and an estimate of the relative error of each column."""
        x, columns, eps = self._x, self._columns, self._residuals.eps
        best_error = eps ** (order / (order + 1))
        steps = eps ** (1 / (order + 1)) * np.where(x != 0, abs(x), 1.0)
        if relative_step is not None:
            steps = np.where(x + relative_step * x != x, abs(relative_step * x), steps)
        found = before = self._stencil(order, steps)
        measured_noise = np.zeros(x.size)
        for passes in range(1, MOST_PASSES + 1):
            steps, slopes = abs(found.step), columns.norms(found.entries)
            is_undefined, change = ~np.isfinite(slopes), slopes * steps + TINY
            terms = self._size_of_terms(found.entries, is_undefined)
            if found.second is None:
                errors, factors = self._judge_forward(change / terms)
            else:
                measured_noise = np.fmax(measured_noise, _noise_shown(before, found, change, terms))
                errors, factors = self._judge_central(found.second, change, terms, measured_noise)
            is_poor = (errors > ERROR_MARGIN[order] * best_error) & (relative_step is None)
            if passes == MOST_PASSES or not (is_poor.any() or is_undefined.any()):
                break
            longest = np.where(x != 0, LONGEST_STEP * np.maximum(abs(x), 1), LONGEST_FROM_ZERO)
            wanted = np.minimum(steps * np.clip(factors, 1 / MOST_FACTOR, MOST_FACTOR), longest)
            wanted = np.minimum(wanted, np.maximum(self._ahead, self._behind) / order)
            is_poor &= (wanted > LEAST_FACTOR * steps) | (wanted * LEAST_FACTOR < steps)
            if not (again := is_poor | is_undefined).any():
                break
            before, found = (
                found,
                self._stencil(order, np.where(is_undefined, steps, wanted) * again),
            )
            found = self._merged(before, found, again)
        return columns.matrix(found.entries), np.fmin(errors + best_error, 1.0)

    def _size_of_terms(self, entries: Array, is_undefined: Array) -> Array | float:
        """Estimate, for each column, the size of the numbers whose rounding disturbs it."""
        sizes = abs(np.nan_to_num(entries, posinf=0, neginf=0) if is_undefined.any() else entries)
        by_row = self._columns.matrix(sizes) @ abs(self._x) + abs(self._r)
        return self._columns.norms_of(by_row) + TINY

    def _judge_forward(self, change: Array) -> tuple[Array, Array]:
        """Return the error of each column and the factor for its step, given its relative change.

        Truncation cannot be seen. It is feared only at zero, where the first step is a guess.
        """
        eps = self._residuals.eps
        errors = np.where(change > TINY / eps, eps / change, 1.0) + np.where(
            self._x == 0, change, 0
        )
        return errors, np.where(errors == 1, MOST_FACTOR, eps**0.5 / change)

    def _judge_central(
        self, second: Array, change: Array, terms: Array | float, measured_noise: Array
    ) -> tuple[Array, Array]:
        """Return the error of each column, and the factor that balances noise and truncation."""
        noise = np.maximum(self._residuals.eps * terms, measured_noise)
        from_noise = np.minimum(noise / change, 1.0)
        from_truncation = np.minimum(np.maximum(second, noise) / change, 1.0) ** 2
        factors = np.where(from_noise == 1, MOST_FACTOR, np.cbrt(from_noise / from_truncation))
        has_jumped = second > np.maximum(change, LARGEST_NOISE * terms)
        return from_noise + from_truncation, np.where(has_jumped, SHORTER, factors)

    def _stencil(self, order: int, steps: Array) -> Stencil:
        """Move each parameter to the side that has room, and to both if it can."""
        columns, ahead, behind = self._columns, self._ahead, self._behind
        is_forward = (ahead >= order * steps) | (ahead >= behind)
        near = np.where(is_forward, 1.0, -1.0) * np.minimum(
            steps, np.where(is_forward, ahead, behind) / order
        )
        is_central = np.minimum(ahead, behind) >= steps
        first, a = self._slopes(near)
        if order == 1:
            return Stencil(first, a, None)
        second, b = self._slopes(np.where(is_central, -near, 2 * near))
        weight = np.where(a != b, a / (a - b), 0.0)  # of the line through both slopes, at zero
        second -= first
        return Stencil(
            first + columns.per_entry(weight) * second, a, columns.norms(second) * abs(a)
        )

    def _slopes(self, moves: Array) -> tuple[Array, Array]:
        """Return one-sided differences, and the moves as they were rounded."""
        x, columns = self._x, self._columns
        ends = np.minimum(np.maximum(x + moves, self._limits[0]), self._limits[1])
        entries, moves = columns.changes(self._residuals.at_each, x, self._r, ends), ends - x
        entries /= columns.per_entry(np.where(moves != 0, moves, 1.0))
        if not np.isfinite(entries).all():  # x is near the edge of the domain
            is_undefined = ~np.isfinite(columns.norms(entries))
            self._ahead = np.where(is_undefined & (moves > 0), SHORTER * moves, self._ahead)
            self._behind = np.where(is_undefined & (moves < 0), -SHORTER * moves, self._behind)
        return entries, moves

    def _merged(self, old: Stencil, new: Stencil, is_new: Array) -> Stencil:
        entries = np.where(self._columns.per_entry(is_new), new.entries, old.entries)
        if new.second is None or old.second is None:
            return Stencil(entries, np.where(is_new, new.step, old.step), None)
        second = np.where(is_new, new.second, old.second)
        return Stencil(entries, np.where(is_new, new.step, old.step), second)


def _noise_shown(before: Stencil, after: Stencil, change: Array, terms: Array | float) -> Array:
    """A smooth second difference falls with the square of the step. One that does not is noise."""
    assert before.second is not None and after.second is not None
    shrinkage = abs(after.step / before.step)
    has_stayed = (after.second > shrinkage * before.second) | (change <= TINY)
    is_noise = (shrinkage < 1) & has_stayed & (before.second < LARGEST_NOISE * terms)
    return np.where(is_noise, np.maximum(before.second, after.second), 0.0)
