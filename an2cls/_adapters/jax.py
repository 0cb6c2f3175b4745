"""Derivatives of a JAX function."""

import functools
import gc
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .._base.extras import require
from .._problem.automatic import Projection
from ..kernels.jit import Array
from .adapter import Adapter
from .jax_compiled import MODES, Compiled, Function, Strategy, Uncompiled, value_and_gradient
from .jax_trace import primitives, trace_key
from .jax_tree import JaxUnknowns, is_container, map_leaves
from .program import Args, CheckResults, Evaluation, Program, are_same, check_scalar

# The number of compiled programs kept for one f. It covers a few shapes or folds of the data, and
# bounds the memory of a sweep over a constant. It affects only speed.
CACHE_SIZE = 8
# These are parts of the names of primitives. The first kind can make a derivative wrong, and the
# second can solve to a tolerance, which makes it approximate.
CUSTOM_PRIMITIVES = "custom_", "stop_gradient"
ITERATIVE_PRIMITIVES = "while", "custom_vjp", "callback"
SIMPLEST = Strategy(jit=False, traces_args=False, reverse_mode=True, float32=False)
STRATEGIES = [
    Strategy(jit, traces_args, reverse_mode, float32)
    for float32 in (False, True)
    for jit, traces_args in ((True, True), (True, False), (False, False))
    for reverse_mode in (True, False)
]


def from_jax(f: Callable[..., Any], *, check: bool = True) -> dict[str, Callable[..., Any]]:
    """Differentiate a JAX function for `minimize`.

    Parameters
    ----------
    f : callable
        ``f(x, *args)`` returns a real scalar. x is an array, or a pytree like ``x0``. `f` is
        compiled if it works under `jax.jit`. Arrays in `args` are inputs of the compiled code, so
        their values may change without a new compilation. Any other data are constants: each solve
        reads them afresh, and compiles `f` again if they have changed.
    check : bool, default True
        Whether to compare the gradient with differences of `f` before a solve, and raise a
        ValueError if they disagree, as they do after ``stop_gradient``. If JAX may hold an old
        copy of an array, the value of `f` is also compared with that of a direct call.

    Returns
    -------
    dict
        The functions ``fun``, ``jac`` and ``hessp``, which you unpack into `minimize` with ``**``.
        They work on NumPy arrays shaped like x, or on pytrees like it. All Hessian-vector products
        at a point share one linearisation of the gradient. If JAX has no second derivatives of `f`,
        or wrong ones, `minimize` uses the gradient alone, and ``hessp`` takes a finite difference
        of the gradient.

    See Also
    --------
    from_torch, check_derivatives

    Notes
    -----
    JAX computes in float32 unless ``jax.config.update("jax_enable_x64", True)`` has been called.
    Results come back as float32 if any operation between x and the value is in float32.

    A function that is defined once and given to `jax.jit`, `lax.scan` or the like keeps the data
    that it closed over when JAX first traced it, as it does when you call `f` yourself. Pass data
    that change in `args`, and hand them on to such functions as arguments.

    Examples
    --------
    >>> import an2cls
    >>> import jax.numpy as jnp
    >>> problem = an2cls.from_jax(lambda x: jnp.sum(jnp.exp(x) - 2 * x))
    >>> an2cls.minimize(x0=[0.0, 1.0], **problem).x.round(3)
    array([0.693, 0.693])
    """
    return _Jax(f, check).keywords()


class _Jax(Adapter):
    def __init__(self, f: Callable[..., Any], check: bool):
        super().__init__(f, check)
        self._jax = require("jax")
        self._cache: dict[Hashable, Compiled] = {}  # The least recently used comes first.

    is_container = staticmethod(is_container)

    def program_of(self, x0: Any, structured: bool, args: Args, project: Projection) -> Program:
        """Take the first strategy that works. If none does, the simplest has the clearest error."""
        unknowns = JaxUnknowns(x0, structured)
        unknowns.x = project(unknowns.x)
        for strategy in STRATEGIES:
            try:
                return _JaxProgram(self.f, unknowns, args, strategy, self._cache)
            except Exception as error:
                if strategy == SIMPLEST:  # An error keeps its traces alive, so only one is kept.
                    failure = error
        errors = self._jax.errors
        if isinstance(failure, errors.TracerArrayConversionError | errors.ConcretizationTypeError):
            raise ValueError(f"JAX cannot differentiate f. {_JaxProgram.advice}") from failure
        raise failure


class _JaxProgram(Program):
    """Traces f afresh, since any data may have changed, and compiles only a trace that is new."""

    modes = MODES
    advice = (
        "Avoid stop_gradient, float() and NumPy on what depends on x, and check the rule of any "
        "custom_vjp or custom_jvp."
    )

    def __init__(
        self,
        f: Callable[..., Any],
        unknowns: JaxUnknowns,
        args: Args,
        strategy: Strategy,
        cache: dict[Hashable, Compiled],
    ):
        self._jax = jax = require("jax")
        self._f, self._unknowns, self._args, self._strategy = f, unknowns, args, strategy
        self.x, self.structured, self.packing = unknowns.x, unknowns.structured, unknowns.packing
        objective, arrays, x = self._objective(args), self._arrays(args), jax.numpy.array(self.x)
        self._runner: Compiled | Uncompiled
        self.checks, self._approximate = CheckResults(), True
        if not strategy.jit:
            gc.collect()  # Failed traces may hold old copies of arrays; see `trace_key`.
            self.may_hold_old_data = True  # There is no trace whose constants could rule it out.
            self._runner = Uncompiled(objective, strategy, arrays, x)
            return
        names = " ".join(primitives(jax.make_jaxpr(self._objective(args))(arrays, x)))
        self._approximate = any(part in names for part in ITERATIVE_PRIMITIVES)
        self._has_callback = "callback" in names
        self._key, self.may_hold_old_data = self._cache_key(args)
        key = self._key
        compiled = cache.pop(key, None) or Compiled(objective, strategy, arrays, x)
        cache[key] = self._runner = compiled
        if len(cache) > CACHE_SIZE:
            del cache[next(iter(cache))]
        # JAX's own rules are right for any arrays in `args`, so one check covers them all.
        if not any(part in names for part in CUSTOM_PRIMITIVES):
            self.checks = compiled.checks

    def _cache_key(self, args: Args) -> tuple[Hashable, bool]:
        """Trace the value and the gradient, whose custom rules may read data that f does not."""
        jax, arrays = self._jax, self._arrays(args)

        def make_trace() -> Any:
            evaluate = value_and_gradient(self._objective(args), self._strategy)
            return jax.make_jaxpr(evaluate)(arrays, self.x.view())

        devices = tuple(getattr(array, "sharding", None) for array in arrays)
        # A callback for debugging computes nothing, but it may write to an object in `args`.
        objects = [id(a) for a in jax.tree_util.tree_leaves(args) if not self._is_traced(a)]
        written = tuple(objects) if self._has_callback else ()
        key, may_hold_old_data = trace_key(make_trace)
        return (self._strategy, key, devices, written), may_hold_old_data

    def _is_traced(self, leaf: Any) -> bool:
        numeric = isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biufc"
        return numeric or isinstance(leaf, self._jax.Array)

    def _arrays(self, args: Args) -> list[Any]:
        """Return the arrays to trace. Each is a new view, of which JAX has no cached copy."""
        leaves = self._jax.tree_util.tree_leaves(args) if self._strategy.traces_args else []
        arrays = filter(self._is_traced, leaves)
        return [array.view() if isinstance(array, np.ndarray) else array for array in arrays]

    def _with_arrays(self, args: Args, arrays: list[Any]) -> Args:
        """Undo `_arrays`."""
        if not arrays:
            return args
        remaining = iter(arrays)
        return map_leaves(lambda leaf: next(remaining) if self._is_traced(leaf) else leaf, args)

    def _objective(self, args: Args) -> Function:
        """Return f as a new function object, for which JAX has no cached trace."""

        def objective(arrays: list[Any], x: Any) -> Any:
            unknowns = self._unknowns.argument(x, self._strategy.float32)
            value = self._jax.numpy.asarray(self._f(unknowns, *self._with_arrays(args, arrays)))
            check_scalar(value.shape, value.dtype.kind == "c")
            return value.reshape(()) * 1.0  # A constant f may return an integer.

        return objective

    def evaluate(self, x: Array, args: Args, mode: str | None) -> Evaluation:
        runner, objective, arrays = self._runner, self._objective(args), self._arrays(args)
        value, gradient = runner.evaluate(objective, arrays, x)
        hessian = functools.cache(lambda: runner.hessian(objective, str(mode), arrays, x))
        with np.errstate(over="ignore"):
            number = runner.dtype(np.asarray(value))
        return Evaluation(x, args, mode, number, lambda: gradient, lambda v: hessian()(v))

    def call_directly(self, x: Array, args: Args) -> float:
        return float(self._objective(args)([], self._jax.numpy.array(x)))

    def is_valid_for(self, args: Args) -> bool:
        if not self._strategy.jit:
            return are_same(args, self._args)
        try:
            return self._cache_key(args)[0] == self._key
        except Exception:  # These arguments need another strategy.
            return False

    def is_approximate(self, args: Args) -> bool:
        return self._approximate

    def rebuild(self, x: Array, zero_fixed: bool) -> Any:
        return self._unknowns.rebuild(x, zero_fixed)

    def flatten(self, structure: Any) -> Array:
        return self._unknowns.flatten(structure)
