"""The value, gradient and products of one program, and the work that they share."""

from typing import Any

import numpy as np

from .._base.arguments import real_array
from .._linalg.space import Space
from .._problem.differences import Limits, Products
from ..kernels.jit import Array
from .derivative_check import DerivativeCheck
from .program import Args, Evaluation, Program


class Derivatives:
    """Keeps two evaluations, so that a rejected trial point does not evict the iterate.

    Only the first `jac` after `fun`, and `hessp`, reuse work. Every other call evaluates f again,
    so that it sees data that were changed in place.
    """

    def __init__(self, program: Program):
        self.program, self._checks = program, program.checks
        self._latest: Evaluation | None = None
        self._linearised: Evaluation | None = None
        self._gradient_due = False
        self._mode: str | None = None
        self._limits: Limits = None

    def test_gradient(self, x: Array, args: Args, limits: Limits) -> None:
        """Refuse a gradient that is not that of f, since its zero would pass for a minimum."""
        check = DerivativeCheck(self.program, x, args, limits)
        is_new = not self._checks.gradient_tested
        if is_new and check.is_random():
            raise ValueError(
                "f gives different values at the same x. Call model.eval() to turn dropout off, "
                "and use the same data at every call. If that is meant, give check=False with f."
            )
        if self.program.may_hold_old_data and check.differs_from_direct_call():
            raise ValueError(
                "f gives another value when it is differentiated than when it is called directly. "
                "JAX probably holds an old copy of an array that has changed. Pass data that "
                "change in args, and on to jitted functions as arguments. If the cause is "
                "rounding, give check=False with f."
            )
        if is_new and (error := check.gradient_error()):
            raise ValueError(
                "f changes with x in a way that its gradient does not show, as when autograd sees "
                f"no link between x and a part of f: differences of f disagree by {error:.2g} "
                f"(relative). {self.program.advice} If that is meant, give check=False with f."
            )
        self._checks.gradient_tested = True

    def test_products(self, x: Array, args: Args, limits: Limits) -> bool:
        """Choose the first mode whose products are right, and return whether there is one."""
        checks = self._checks
        if not checks.products_tested:
            check = DerivativeCheck(self.program, x, args, limits)
            checks.mode = next(filter(check.gives_products, self.program.modes), None)
            checks.products_tested = True
        self._mode, self._limits = checks.mode, limits
        return self._mode is not None

    def has_gradient(self, x: Array, args: Args) -> bool:
        return bool(self._gradient_due and self._latest and self._latest.is_at(x, args))

    def is_linearised(self, x: Array, args: Args) -> bool:
        return bool(self._linearised and self._linearised.is_at(x, args))

    def _evaluate(self, x: Array, args: Args) -> Evaluation:
        self._latest, kept = None, self._linearised
        if kept and np.array_equal(x, kept.x):
            self._linearised = kept = None
        self._latest = here = self.program.evaluate(x.copy(), args, self._mode)
        return here

    def fun(self, x: Array, *args: Any) -> Any:
        self._gradient_due = True
        return self._evaluate(x, args).value

    def jac(self, x: Array, *args: Any) -> Any:
        here = self._latest
        if not (here and self.has_gradient(x, args)):
            here = self._evaluate(x, args)
        self._gradient_due = False
        return np.array(here.gradient(), here.value.dtype)

    def hessp(self, x: Array, v: Any, *args: Any) -> Any:
        here = self._linearised
        if not (here and here.is_at(x, args)):
            self._linearised, here = None, self._latest
            if not (here and here.is_at(x, args) and here.mode == self._mode):
                here = self._evaluate(x, args)
            self._linearised = here
        v = real_array(v, "v")
        if v.size != here.x.size:
            raise ValueError(f"v has shape {v.shape}, but x has shape {here.x.shape}")
        return np.array(self._product(here, v.reshape(here.x.shape)), here.value.dtype)

    def _product(self, here: Evaluation, v: Array) -> Any:
        if self._mode is not None:
            try:
                product = np.asarray(here.product(v))
                if np.isfinite(product).all():  # The square of a norm gives NaN at zero.
                    return product
            except Exception:  # Here f has taken a branch with no second derivative.
                self._mode = None
        return self._differenced(here, v)

    def _differenced(self, here: Evaluation, v: Array) -> Array:
        def gradient(near: Array) -> Array:
            there = self.program.evaluate(near.reshape(v.shape), here.args, None)
            return np.array(there.gradient(), float).ravel()

        x, g = here.x.ravel(), np.array(here.gradient(), float).ravel()
        central = self._limits is None
        relative_step = float(np.finfo(here.value.dtype).eps) ** (1 / 3 if central else 1 / 2)
        # An entry near zero says nothing of its scale, so the mean of the entries stands in.
        steps = relative_step * np.maximum(abs(x), min(abs(x).mean(), 1.0) or 1.0)
        products = Products(gradient, x, g, steps, central, Space(x.size), self._limits)
        return products(v.ravel()).reshape(v.shape)
