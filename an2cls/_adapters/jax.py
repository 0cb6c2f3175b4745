"""Derivatives of a JAX function."""

import functools
import gc
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.extras import require
from .._problem.automatic import Admit
from ..kernels.jit import Array
from .adapter import Adapter
from .fingerprint import Fingerprint
from .jax_compiled import MODES, Compiled, Scalar, Way
from .jax_trace import constant_shapes, digest, primitives
from .jax_tree import Tree, is_container
from .program import Args, Expansion, Findings, Program, are_same, check_scalar

KEPT = 8  # compiled versions of one function
# Parts of the names of primitives behind which a derivative may be wrong, or only approximate.
HIDING = "custom_", "stop_gradient"
APPROXIMATING = "while", "custom_vjp", "callback"
PLAINEST = Way(jit=False, traces_args=False, reverse=True, narrow=False)
WAYS = [
    Way(jit, traces_args, reverse, narrow)
    for narrow in (False, True)
    for jit, traces_args in ((True, True), (True, False), (False, False))
    for reverse in (True, False)
]


def from_jax(f: Callable[..., Any], *, check: bool = True) -> dict[str, Callable[..., Any]]:
    """Differentiate a JAX function for `minimize`.

    Parameters
    ----------
    f : callable
        ``f(x, *args)`` returns a real scalar. x is an array, or a pytree like ``x0``. `f` is
        compiled if it works under `jax.jit`. Arrays in `args` are traced. Any other data are
        constants: each solve reads them afresh, and compiles `f` again if they have changed.
    check : bool, default True
        Whether to compare the gradient with differences of `f` before a solve, and raise a
        ValueError if they disagree, as they do after ``stop_gradient``.

    Returns
    -------
    dict
        ``fun``, ``jac`` and ``hessp``, which take and return NumPy arrays shaped like x, or
        pytrees like it. The gradient is linearised once at each point where products are asked
        for. If JAX has no second derivatives of `f`, or wrong ones, `minimize` uses the gradient
        alone, and ``hessp`` takes a difference.

    See Also
    --------
    from_torch, check_derivatives

    Notes
    -----
    JAX computes in float32 unless ``jax.config.update("jax_enable_x64", True)`` has been called.
    Results come back as float32 if any step from x to the value is in float32.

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
        self._compiled: dict[Any, Compiled] = {}

    is_container = staticmethod(is_container)

    def program_of(self, x0: Any, structured: bool, args: Args, admit: Admit) -> Program:
        """Take the first way that works. If none does, the plainest has the clearest error."""
        tree = Tree(x0, structured)
        tree.x = admit(tree.x)
        for way in WAYS:
            try:
                return _Program(self.f, tree, args, way, self._compiled)
            except Exception as error:
                if way == PLAINEST:  # an error keeps its traces alive, so the others are let go
                    failure = error
        errors = self._jax.errors
        if isinstance(failure, errors.TracerArrayConversionError | errors.ConcretizationTypeError):
            raise ValueError(f"JAX cannot differentiate f. {_Program.advice}") from failure
        raise failure


class _Program(Program):
    """f is traced anew, since any data may have changed. An equal trace is not compiled again."""

    modes = MODES
    advice = (
        "Avoid stop_gradient, float() and NumPy on what depends on x, and check the rule of any "
        "custom_vjp or custom_jvp."
    )

    def __init__(
        self, f: Callable[..., Any], tree: Tree, args: Args, way: Way, kept: dict[Any, Compiled]
    ):
        self._jax = jax = require("jax")
        self._f, self._tree, self._way, self.packing = f, tree, way, tree.packing
        self.x, self.structured, self.findings = tree.x, tree.structured, Findings()
        self._compiled = Compiled(scalar := self._scalar(args), way)
        arrays, x = self._arrays(args), jax.numpy.asarray(self.x)
        self._dtype = self._compiled.precision(arrays, x)
        self._args, self._approximate = args, not way.jit
        if not way.jit:
            self._drop_old_copies(None)
            self._compiled.evaluate(arrays, x)
            return
        names = " ".join(set(primitives(jax.make_jaxpr(scalar)(arrays, x))))
        self._approximate = any(part in names for part in APPROXIMATING)
        # A callback for debugging computes nothing, but may write to an object in args.
        others = [id(a) for a in jax.tree_util.tree_leaves(args) if not self._is_traced(a)]
        key = way, self._digest(arrays, x), "callback" in names and tuple(others)
        kept[key] = self._compiled = kept.pop(key, self._compiled)
        self._compiled.scalar = scalar  # what is yet to be traced must not read old objects
        if len(kept) > KEPT:
            del kept[next(iter(kept))]
        if not any(part in names for part in HIDING):  # then other arrays change no finding
            self.findings = self._compiled.findings

    def _digest(self, arrays: list[Any], x: Any) -> object:
        trace = functools.partial(self._jax.make_jaxpr(self._compiled.evaluate), arrays, x)
        self._drop_old_copies(constant_shapes(trace()))
        return digest(trace())

    def _drop_old_copies(self, shapes: set[tuple[int, ...]] | None) -> None:
        """JAX goes on using its copy of a NumPy array for as long as any trace holds that."""
        self._fingerprint = self._taken(self._args)
        if self._fingerprint.note_traced(shapes):
            self._jax.clear_caches()
            gc.collect()

    def _is_traced(self, leaf: Any) -> bool:
        numeric = isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biufc"
        return numeric or isinstance(leaf, self._jax.Array)

    def _arrays(self, args: Args) -> list[Any]:
        leaves = self._jax.tree_util.tree_leaves(args) if self._way.traces_args else []
        arrays = filter(self._is_traced, leaves)  # JAX has kept no copy of a new view
        return [array.view() if isinstance(array, np.ndarray) else array for array in arrays]

    def _with(self, args: Args, change: Callable[[Any], Any]) -> Args:
        """Return args with a change to each array that is traced."""
        if not self._way.traces_args:
            return args
        tree_map = self._jax.tree_util.tree_map
        return tree_map(lambda leaf: change(leaf) if self._is_traced(leaf) else leaf, args)

    def _scalar(self, args: Args) -> Scalar:
        def scalar(arrays: list[Any], x: Any) -> Any:
            traced = iter(arrays)
            unknowns = self._tree.argument(x, self._way.narrow)
            value = self._f(unknowns, *self._with(args, lambda _: next(traced)))
            value = self._jax.numpy.asarray(value)
            check_scalar(value.shape, value.dtype.kind == "c")
            return value.reshape(()) * 1.0  # a constant f may return an integer

        return scalar

    def expand(self, x: Array, args: Args, mode: str | None) -> Expansion:
        compiled, arrays = self._compiled, self._arrays(args)
        cast = (lambda array: array) if self._way.jit else self._jax.numpy.array
        value, gradient = compiled.evaluate(arrays, cast(x))
        products = functools.cache(lambda: compiled.products(arrays, cast(x), str(mode)))
        with np.errstate(over="ignore"):
            number = self._dtype(np.asarray(value))
        return Expansion(x, args, mode, number, lambda: gradient, lambda v: products()(cast(v)))

    def _taken(self, args: Args) -> Fingerprint:
        """Return the fingerprint of all that a trace depends on."""
        constants = self._with(args, lambda array: f"{array.dtype}{array.shape}")
        return Fingerprint(self._f, constants, self._jax.config.jax_enable_x64)

    def serves(self, args: Args) -> bool:
        if not self._way.jit:
            return are_same(args, self._args)
        return self._fingerprint.is_small and self._fingerprint.matches(self._taken(args))

    def is_approximate(self, args: Args) -> bool:
        return self._approximate

    def rebuild(self, x: Array, zero_fixed: bool) -> Any:
        return self._tree.rebuild(x)

    def flatten(self, structure: Any) -> Array:
        return Tree(structure, structured=True).x
