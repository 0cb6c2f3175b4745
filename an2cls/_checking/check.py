"""Tests the user's derivatives against differences along a few random directions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arguments import generator
from .._linalg.operators import Operator, as_operator
from .._problem.automatic import start_of
from .._problem.calls import Functions
from .._problem.domain import Domain
from ..kernels.jit import Array
from .directions import balanced
from .properties import Finding, check_gradient, check_hessian, check_positivity, check_symmetry
from .user import CheckedFunctions

SINGLE_EPS = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class DerivativeReport:
    """What `check_derivatives` found. True if every test that was run has passed."""

    __module__ = "an2cls"  # Pickles name the public module, so that this file may move.

    passed: tuple[str, ...]
    failed: tuple[str, ...]
    undecided: tuple[str, ...]
    gradient_error: float
    hessian_error: float
    message: str

    def __bool__(self) -> bool:
        return not (self.failed or self.undecided)

    def __str__(self) -> str:
        return self.message


def check_derivatives(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    M: Any = None,
    rng: Any = None,
) -> DerivativeReport:
    """Test a gradient, a Hessian and a preconditioner at one point.

    The gradient is compared with central differences of `fun`, and the Hessian with central
    differences of the gradient, along three random directions. A derivative fails if the
    differences converge, as the step shrinks, to some other value. If the gradient fails, the
    Hessian is compared with `fun` instead, so that one fault is not reported twice.

    Parameters
    ----------
    fun, x0, args
        These are as for `minimize`. Choose an `x0` that has no zeros and no symmetry, because a
        wrong term can vanish at such a point.
    jac : callable or True
        A function that returns the gradient, or True if `fun` returns the value and the gradient.
    hess, hessp, M : optional
        These are as for `minimize`. `hessp` is not tested if `hess` gives the Hessian. The name of
        a built-in preconditioner is accepted for `M`, but is not tested.
    rng : int or numpy.random.Generator, optional
        The seed for the random directions. The default is fixed.

    Returns
    -------
    DerivativeReport
        The report is true if every test has passed. Print it to see the outcome of each test.
        Its attributes are:

        passed, failed, undecided : tuple of str
            The tests that were run, out of ``"gradient"``, ``"hessian"``, ``"hessian_symmetry"``,
            ``"M_symmetry"`` and ``"M_positivity"``. Noise, a kink or NaN can leave one undecided.
        gradient_error, hessian_error : float
            The relative distance between the derivative and the finite differences, or NaN if it
            was not measured.
        message : str
            The outcome in words, with one line for each test.

    Notes
    -----
    The cost does not grow with the number of unknowns: `fun` and `jac` are each called 7 times
    if the first steps decide, and each direction tries at most 15 steps. There is one
    call of `hess`, or 8 of `hessp`.

    Examples
    --------
    >>> import an2cls
    >>> import numpy as np
    >>> from scipy.optimize import rosen, rosen_der, rosen_hess
    >>> x0 = np.array([-1.2, 0.7, 0.4])
    >>> bool(an2cls.check_derivatives(rosen, x0, jac=rosen_der, hess=rosen_hess))
    True
    >>> an2cls.check_derivatives(rosen, x0, jac=rosen_der, hess=2 * rosen_hess(x0)).failed
    ('hessian',)
    """
    rng = generator(0 if rng is None else rng)
    with np.errstate(all="ignore"):
        start = start_of(x0, Functions(fun, jac, hess, hessp, args), lambda _: Domain())
        fun, jac, hess, hessp, args = start.functions(None, test_gradient=False, test_products=True)
        user = CheckedFunctions(fun, jac, start.x, args)
        try:
            found = dict(_run(user, user.hessian(hess, hessp), user.preconditioner(M), rng))
        finally:
            user.space.close()
    passed, failed, undecided = (
        tuple(name for name in found if found[name].ok is ok) for ok in (True, False, None)
    )
    errors = [found.get(name, Finding(None)).error for name in ("gradient", "hessian")]
    words = {True: "ok", False: "WRONG", None: "undecided"}
    lines = [f"{name}: {words[f.ok]}. {f.detail}".strip() for name, f in found.items()]
    return DerivativeReport(passed, failed, undecided, errors[0], errors[1], "\n".join(lines))


def _random_vector(scale: Array, rng: np.random.Generator) -> Array:
    """Return a random vector with no entry much smaller than its scale."""
    u = rng.uniform(-1, 1, scale.size)
    return scale * (u + np.copysign(0.5, u))


def _run(
    user: CheckedFunctions, hessian: Operator | None, M: Any, rng: np.random.Generator
) -> Iterator[tuple[str, Finding]]:
    x, g = user.x, user.g
    # Rounding x changes g by eps times `drift`. It takes two products, since one may cancel.
    drift = abs(g)
    if hessian:
        drift = drift + sum(abs(hessian.apply(_random_vector(abs(x), rng))) for _ in range(2))
    relative = np.where(x == 0, 1.0, abs(x))
    scales = [relative, np.ones(x.size), balanced(relative, drift)]
    directions = [_random_vector(scale, rng) for scale in scales]
    gradient = check_gradient(user, directions)
    yield "gradient", gradient
    if hessian:
        vectors = directions + [_random_vector(scale, rng) for scale in scales]
        products = [hessian.apply(v).copy() for v in vectors]
        if not all(np.isfinite(w).all() for w in products):
            yield "hessian", Finding(False, "It has NaN or infinite entries at x0.")
        else:
            pairs = zip(directions, products, strict=False)
            yield "hessian", check_hessian(user, pairs, drift, gradient.ok is not False)
            yield "hessian_symmetry", check_symmetry(vectors, products, user.eps)
    if M is not None:
        operator = as_operator(M, user.space, "M")
        vectors = [_random_vector(scale.min() / scale, rng) for scale in 2 * scales]
        products = [operator.apply(v.copy()).copy() for v in vectors]
        single = getattr(M, "dtype", None) == np.float32
        yield "M_symmetry", check_symmetry(vectors, products, SINGLE_EPS if single else user.eps)
        yield "M_positivity", check_positivity(operator, vectors, products)
