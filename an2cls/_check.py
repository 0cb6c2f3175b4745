"""Tests the user's derivatives against differences along a few random directions."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ._operators import Operator, as_operator, as_vector, is_operator, real_array
from ._options import starting_point
from ._space import Space
from .kernels.jit import EPS, Array

RATIO = 8.0  # between one step and the next
STEPS = 0.5 / RATIO ** np.arange(14)


@dataclass(frozen=True)
class DerivativeReport:
    """What `check_derivatives` found. True if every test that was run has passed."""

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
    differences settle, as the step shrinks, on some other value. If the gradient fails, the
    Hessian is compared with `fun` instead, so that one fault is not reported twice.

    Parameters
    ----------
    fun, x0, args
        As for `minimize`. Prefer an `x0` without zeros or symmetry, which can hide wrong terms.
    jac : callable or True
        The gradient, or True if `fun` returns it after the value.
    hess, hessp, M : optional
        As for `minimize`. `hessp` is ignored if `hess` is given, and so is a built-in `M`.
    rng : int or numpy.random.Generator, optional
        Seeds the directions, which are fixed by default.

    Returns
    -------
    DerivativeReport
        True if all is well; print it to see what is not. Its attributes are:

        passed, failed, undecided : tuple of str
            The tests that were run, out of ``"gradient"``, ``"hessian"``, ``"hessian_symmetry"``,
            ``"M_symmetry"`` and ``"M_positivity"``. Noise, a kink or NaN can leave one undecided.
        gradient_error, hessian_error : float
            The relative distance from the differences, or NaN if it was not measured.
        message : str
            A line for each test.

    Notes
    -----
    The cost does not grow with the number of unknowns: `fun` and `jac` are each called 7 times
    if the first steps settle the matter, and each direction tries at most 15 steps. There is one
    call of `hess`, or 8 of `hessp`.

    Examples
    --------
    >>> import an2cls
    >>> from scipy.optimize import rosen, rosen_der, rosen_hess
    >>> x0 = [-1.2, 0.7, 0.4]
    >>> bool(an2cls.check_derivatives(rosen, x0, jac=rosen_der, hess=rosen_hess))
    True
    >>> an2cls.check_derivatives(rosen, x0, jac=rosen_der, hess=2 * rosen_hess(x0)).failed
    ('hessian',)
    """
    try:
        rng = np.random.default_rng(0 if rng is None else rng)
    except (TypeError, ValueError) as error:
        raise TypeError(f"rng must be a seed or a NumPy Generator, not {rng!r}") from error
    with np.errstate(all="ignore"):
        user = _User(fun, jac, starting_point(x0), args if isinstance(args, tuple) else (args,))
        try:
            found = dict(_run(user, user.hessian(hess, hessp), user.preconditioner(M), rng))
        finally:
            user.space.close()
    passed, failed, undecided = (
        tuple(name for name in found if found[name].ok is ok) for ok in (True, False, None)
    )
    errors = [found.get(name, _Finding(None)).error for name in ("gradient", "hessian")]
    words = {True: "ok", False: "WRONG", None: "undecided"}
    lines = [f"{name}: {words[f.ok]}. {f.detail}".strip() for name, f in found.items()]
    return DerivativeReport(passed, failed, undecided, errors[0], errors[1], "\n".join(lines))


class _Finding(NamedTuple):
    ok: bool | None
    detail: str = ""
    error: float = math.nan


class _Difference(NamedTuple):
    """An estimate of a derivative from one step."""

    value: Any
    bend: Any  # half of forward minus backward: it shrinks with the step, except at a kink
    rounding: float  # the least error to expect


class _User:
    """The user's functions on flat vectors, and the precision of what they have returned."""

    def __init__(self, fun: Any, jac: Any, x0: Array, args: tuple[Any, ...]):
        if not callable(fun):
            raise TypeError("fun must be a function")
        if not (callable(jac) or jac is True):
            raise TypeError(f"jac must be a function or True, not {jac!r}")
        self._fun, self._jac, self._args, self._shape = fun, jac, args, x0.shape
        self.x, self.space, self.eps = x0.reshape(-1), Space(x0.size), EPS
        self.f, self.g = self.value(self.x), self.gradient(self.x)

    def _shaped(self, x: Array) -> Array:
        return x.reshape(self._shape).copy()

    def _noted(self, value: Any) -> Any:
        dtype = getattr(value, "dtype", None)
        if isinstance(dtype, np.dtype) and dtype.kind == "f":
            self.eps = max(self.eps, float(np.finfo(dtype).eps))
        return value

    def _both(self, x: Array) -> Any:
        pair = self._fun(self._shaped(x), *self._args)
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise TypeError("with jac=True, fun must return the value and the gradient")
        return pair

    def value(self, x: Array) -> Array:
        f = self._both(x)[0] if self._jac is True else self._fun(self._shaped(x), *self._args)
        f = real_array(self._noted(f), "what fun returns")
        if f.size != 1:
            raise ValueError(f"fun must return a scalar, not shape {f.shape}")
        return f.flatten()

    def gradient(self, x: Array) -> Array:
        paired = self._jac is True
        g = self._both(x)[1] if paired else self._jac(self._shaped(x), *self._args)
        return as_vector(self._noted(g), self._shape, "fun" if paired else "jac").copy()

    def hessian(self, hess: Any, hessp: Any) -> Operator | None:
        def product(v: Array) -> Array:
            w = hessp(self._shaped(self.x), self._shaped(v), *self._args)
            return as_vector(self._noted(w), self._shape, "hessp")

        if hess is not None:
            value = hess if is_operator(hess) else hess(self._shaped(self.x), *self._args)
            return as_operator(self._noted(value), self.space, "hess")
        if hessp is not None and not callable(hessp):
            raise TypeError("hessp must be a function")
        return None if hessp is None else Operator(product)

    def preconditioner(self, M: Any) -> Any:
        if M is None or M is False or isinstance(M, str):
            return None
        return M if is_operator(M) else M(self._shaped(self.x))


def _norm(v: Any) -> float:
    return float(scipy.linalg.norm(np.ravel(v), check_finite=False))  # safe from overflow


def _probe(scale: Array, rng: np.random.Generator) -> Array:
    """Return a random vector with no entry much smaller than its scale."""
    u = rng.uniform(-1, 1, scale.size)
    return scale * (u + np.copysign(0.5, u))


def _balanced(scale: Array, weight: Array) -> Array:
    """Shrink the entries of `scale` that have much weight, lest they drown out the rest."""
    terms = np.nan_to_num(scale * weight, posinf=0.0)
    if not terms.any():
        return scale
    level = np.quantile(terms[terms > 0], 0.1, method="lower")
    return scale * np.maximum(level / np.maximum(terms, level), 1e-12)


def _run(
    user: _User, hessian: Operator | None, M: Any, rng: np.random.Generator
) -> Iterator[tuple[str, _Finding]]:
    x, g = user.x, user.g
    # What g moves by when x is rounded, in units of eps; two probes, as one may cancel.
    drift = abs(g)
    if hessian:
        drift = drift + sum(abs(hessian.apply(_probe(abs(x), rng))) for _ in range(2))
    relative = np.where(x == 0, 1.0, abs(x))
    scales = [relative, np.ones(x.size), _balanced(relative, drift)]
    directions = [_probe(scale, rng) for scale in scales]
    gradient = _test_gradient(user, directions)
    yield "gradient", gradient
    if hessian:
        probes = directions + [_probe(scale, rng) for scale in scales]
        products = [hessian.apply(v).copy() for v in probes]
        if not all(np.isfinite(w).all() for w in products):
            yield "hessian", _Finding(False, "It has NaN or infinite entries at x0.")
        else:
            pairs = zip(directions, products, strict=False)
            yield "hessian", _test_hessian(user, pairs, drift, gradient.ok is not False)
            yield "hessian_symmetry", _test_symmetry(probes, products, user.eps)
    if M is not None:
        operator = as_operator(M, user.space, "M")
        probes = [_probe(scale.min() / scale, rng) for scale in 2 * scales]
        products = [operator.apply(v.copy()).copy() for v in probes]
        single = getattr(M, "dtype", None) == np.float32
        yield "M_symmetry", _test_symmetry(probes, products, 2.0**-23 if single else user.eps)
        yield "M_positivity", _test_positivity(operator, probes, products)


def _sides(function: Callable[[Array], Array], x: Array, step: Array) -> tuple[Array, Array]:
    try:
        return function(x + step), function(x - step)
    except (ArithmeticError, ValueError):  # the step has left the domain
        return np.full(1, math.nan), np.full(1, math.nan)


def _value_rounding(user: _User, ahead: Array, behind: Array) -> float:
    moved = np.nan_to_num(user.g * user.x, posinf=0.0, neginf=0.0)
    return user.eps * (_norm(ahead) + _norm(behind) + _norm(moved))


def _test_gradient(user: _User, directions: list[Array]) -> _Finding:
    def along(d: Array) -> _Finding:
        def difference(h: float) -> _Difference:
            ahead, behind = _sides(user.value, user.x, h * d)
            slope, bend = (ahead - behind) / (2 * h), (ahead + behind - 2 * user.f) / (2 * h)
            return _Difference(slope, bend, _value_rounding(user, ahead, behind) / h)

        return _compare(user, d, user.g @ d, user.g, difference, "fun")

    if not np.isfinite(user.f).all():
        return _Finding(None, "fun is NaN or infinite at x0.")
    if not np.isfinite(user.g).all():
        return _Finding(False, "It has NaN or infinite entries at x0.")
    return _combine(map(along, directions))


def _test_hessian(
    user: _User, pairs: Iterable[tuple[Array, Array]], drift: Array, trust_gradient: bool
) -> _Finding:
    def from_gradients(d: Array, product: Array) -> _Finding:
        def difference(h: float) -> _Difference:  # entries are weighted by d, to share one unit
            ahead, behind = _sides(user.gradient, user.x, h * d)
            slope, bend = (ahead - behind) / (2 * h), (ahead + behind - 2 * user.g) / (2 * h)
            rounding = user.eps * _norm(d * (drift + abs(ahead) + abs(behind))) / h
            return _Difference(d * slope, d * bend, rounding)

        return _compare(user, d, d * product, product, difference, "the gradient")

    def from_values(d: Array, product: Array) -> _Finding:
        def difference(h: float) -> _Difference:
            ahead, behind = _sides(user.value, user.x, h * d)
            rounding = 2 * _value_rounding(user, ahead, behind) / h**2
            return _Difference((ahead + behind - 2 * user.f) / h**2, 0.0, rounding)

        return _compare(user, d, d @ product, product, difference, "fun")

    return _combine((from_gradients if trust_gradient else from_values)(*pair) for pair in pairs)


def _compare(
    user: _User,
    d: Array,
    claim: Any,
    terms: Array,
    difference: Callable[[float], _Difference],
    source: str,
) -> _Finding:
    """Judge a derivative along d, which is `claim` and is made of the entries of d * terms."""

    def finding(ok: bool, error: float) -> _Finding:
        verb = "matches differences of {} to" if ok else "is off from differences of {} by"
        return _Finding(ok, f"It {verb.format(source)} {error:.1e} (relative).", float(error))

    size, usual = _norm(d * terms), user.eps ** (1 / 3)
    tolerance = user.eps**0.4 * size
    first = int(np.argmin(abs(np.log(STEPS / usual))))
    found: dict[int, _Difference] = {}
    gaps = np.full(STEPS.size, math.inf)  # bounds on the distance from the claim
    for k in sorted(range(STEPS.size), key=lambda k: abs(k - first)):
        step = difference(STEPS[k])
        if math.isfinite(gap := _norm(step.value - claim) + step.rounding):
            found[k], gaps[k] = step, gap
            if gap < tolerance:
                return finding(True, gap / size)
    # Differences can also settle on a false value: long steps pass over ripples, and short ones
    # are lost in cancellation. Other steps then come closer to the claim.
    closest, second = np.sort(gaps)[:2]
    settled = []
    for k, step in found.items():
        if k - 1 in found and k + 1 in found:
            longer, shorter = found[k - 1], found[k + 1]
            doubt = _norm(longer.value - step.value) / RATIO + _norm(shorter.value - step.value)
            doubt += _norm(shorter.bend - step.bend / RATIO) + step.rounding
            if 10 * doubt < gaps[k] < min(100 * closest, 5 * second):
                settled.append((doubt, gaps[k] / max(size, _norm(step.value))))
    if settled:  # unless every step has jumped a pole at zero, close to an entry of x
        step = difference(usual * np.min(abs(user.x / d), where=user.x != 0, initial=1.0))
        gap = _norm(step.value - claim) + step.rounding
        return finding(True, gap / size) if gap < tolerance else finding(False, min(settled)[1])
    if found and size == 0:
        return _Finding(True, f"It is zero, and differences of {source} agree.", 0.0)
    # Near a stationary point the slope on either side sets the scale.
    error = min((gaps[k] / (size + _norm(step.bend)) for k, step in found.items()), default=1)
    if error < 0.03:
        return finding(True, error)
    cause = "is noisy or not smooth" if found else "is NaN or infinite"
    return _Finding(None, f"Near x0, {source} {cause}; try another point.")


def _combine(findings: Iterable[_Finding]) -> _Finding:
    """One failure decides. A direction that does not suit the scaling may stay undecided."""
    passed = []
    for finding in findings:
        if finding.ok is False:
            return finding
        if finding.ok:
            passed.append(finding)
    return min(passed, key=lambda f: f.error, default=finding)


def _test_symmetry(probes: list[Array], products: list[Array], eps: float) -> _Finding:
    """Compare uᵀAv with vᵀAu, for u in the first half of the probes and v in the second."""
    if not all(np.isfinite(w).all() for w in products):
        return _Finding(False, "It has NaN or infinite entries at x0.")
    half, error = len(probes) // 2, 0.0
    for u, v, au, av in zip(probes, probes[half:], products, products[half:], strict=False):
        if size := max(_norm(u * av), _norm(v * au)):
            error = max(error, abs(float(np.sum(u * av - v * au))) / size)
    if error < eps ** (1 / 3):
        return _Finding(True)
    return _Finding(False, f"It differs from its transpose by about {error:.1e} (relative).")


def _test_positivity(M: Operator, probes: list[Array], products: list[Array]) -> _Finding:
    if M.matrix is not None and not (M.matrix.diagonal() > 0).all():
        return _Finding(False, "Its diagonal is not positive.")
    if not all(v @ w > 0 for v, w in zip(probes, products, strict=True)):
        return _Finding(False, "v @ M @ v is not positive for some v.")
    return _Finding(True)
