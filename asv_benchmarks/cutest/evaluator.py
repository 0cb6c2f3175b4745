"""Fast evaluation of a problem of the S2MPJ collection.

The collection's own evaluator loops in Python over every group and element. Here all elements of
one type are evaluated in one NumPy call.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

# Each rule gives one of the collection's scalar idioms a trailing batch axis.
_BATCH_RULES = [
    (r"EV_\[(\d+),0\]", r"EV_[\1]"),
    (r"self\.(?:el|gr)par\[i(?:el|gr)_\]", "args[2]"),
    (r"IV_ = np\.zeros\((\d+)\)", r"IV_ = np.zeros((\1, len(args[1])))"),
    (r"np\.zeros\(dim\)", "np.zeros((dim, len(args[1])))"),
    (r"H_ = np\.zeros\(\((\d+),(\d+)\)\)", r"H_ = np.zeros((\1, \2, len(args[1])))"),
    (r"to_scalar\((U_\[.*\]\.dot\(EV_\))\)", r"\1[0]"),
    (r"U_\.T\.dot\(H_\)\.dot\(U_\)", "np.einsum('ia,ijm,jb->abm', U_, H_, U_)"),
    (r"@staticmethod", ""),
]


def _entry(raw: Any, table: str, index: int, default: Any = None) -> Any:
    values = getattr(raw, table, ())
    return default if index >= len(values) or values[index] is None else values[index]


class _Batch:
    """All elements, or all groups, of one type."""

    def __init__(self, raw: Any, name: str, ids: np.ndarray, table: str, sample: np.ndarray):
        self.raw, self.ids, self.scalar = raw, ids, getattr(raw, name)
        self.width = sample.shape[0] if sample.ndim == 2 else None
        self.batched: Callable[..., Any] | None = None
        try:
            self.parameters = np.array([_entry(raw, table, i, ()) for i in ids], float).T
            source = textwrap.dedent(inspect.getsource(self.scalar))
            for pattern, replacement in _BATCH_RULES:
                source = re.sub(pattern, replacement, source)
            if re.search(r"\bif (?!nargout)", source.replace("elif", "else if")):
                return  # branches on the data: keep the scalar loop
            scope = dict(self.scalar.__globals__)
            exec(source, scope)
            expected = self(3, sample)
            self.batched = scope[name]
            for got, want in zip(self(3, sample), expected, strict=False):
                np.testing.assert_allclose(got, want, rtol=1e-9, atol=1e-300)
        except (ValueError, TypeError, IndexError, AssertionError):
            self.batched = None

    def __call__(self, count: int, values: np.ndarray) -> list[np.ndarray]:
        """Return the first `count` of value, gradient and Hessian, batch axis last."""
        size, k = len(self.ids), self.width
        shapes = [(size,)] * 3 if k is None else [(size,), (k, size), (k, k, size)]
        if self.batched is not None:
            out = self.batched(self.raw, count, values, self.ids, self.parameters)
            return [
                np.broadcast_to(o, s)
                for o, s in zip([out] if count == 1 else out, shapes, strict=False)
            ]
        arrays = [np.empty(shape) for shape in shapes[:count]]
        for j, i in enumerate(self.ids):
            out = self.scalar(self.raw, count, values[j] if k is None else values[:, j, None], i)
            for array, o in zip(arrays, [out] if count == 1 else out, strict=False):
                array[..., j] = np.reshape(o, array.shape[:-1])
        return arrays


class _Pattern:
    """A fixed list of (row, column) entries, summed into CSR form."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]):
        keys, self.slot = np.unique(rows.astype(np.int64) * shape[1] + columns, return_inverse=True)
        self.indices = (keys % shape[1]).astype(np.int32)
        self.indptr = np.searchsorted(keys // shape[1], np.arange(shape[0] + 1)).astype(np.int32)
        self.shape = shape

    def matrix(self, values: np.ndarray) -> sp.csr_array:
        data = np.bincount(self.slot, values, len(self.indices)).astype(float)
        return sp.csr_array((data, self.indices, self.indptr), shape=self.shape)


def _join(parts: list[np.ndarray], dtype: type = float) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype), *(np.ravel(p) for p in parts)])


class Problem:
    """f(x) = x'Qx / 2 + sum_i phi_i(a_i'x - b_i + sum_e w_ie element_e(x)) / scale_i."""

    GROUPS = "objgrps"  # the collection's name for the terms of the sum

    def __init__(self, name: str, raw: Any):
        self.name, self.raw = name, raw
        self.lower, self.upper = np.ravel(raw.xlower), np.ravel(raw.xupper)
        self.lower = np.where(self.lower <= -1e20, -np.inf, self.lower)
        self.upper = np.where(self.upper >= 1e20, np.inf, self.upper)
        self.x0 = np.clip(np.array(raw.x0, float).ravel(), self.lower, self.upper)
        self.n = n = self.x0.size
        raw.getglobs()
        groups = np.array(getattr(raw, self.GROUPS, ()), int)
        m = len(groups)
        self._offset = np.array([np.ravel(_entry(raw, "gconst", i, 0.0))[0] for i in groups], float)
        scale = np.array([np.ravel(_entry(raw, "gscale", i, 1.0))[0] for i in groups], float)
        self._scale = np.where(abs(scale) > 1e-15, scale, 1.0)
        linear = sp.csr_array(getattr(raw, "A", (1, n)), dtype=float)
        linear.resize((max(groups, default=0) + 1, n))
        self._linear = linear[groups]
        self._quadratic = sp.csr_array(getattr(raw, "H", (n, n)), dtype=float)
        self._quadratic.resize((n, n))

        uses: dict[str, list[tuple[int, int, float]]] = {}
        kinds: dict[str, list[int]] = {}
        for row, i in enumerate(groups):
            weights = _entry(raw, "grelw", i)
            for j, e in enumerate(_entry(raw, "grelt", i, ())):
                weight = 1.0 if weights is None else weights[j]
                uses.setdefault(raw.elftype[int(e)], []).append((row, int(e), weight))
            if (kind := _entry(raw, "grftype", i, "TRIVIAL")) != "TRIVIAL":
                kinds.setdefault(kind, []).append(row)

        sample = self.x0 + 0.01 * np.random.default_rng(0).random(n) * (abs(self.x0) + 0.01)
        self._elements, self._groups = [], []
        with np.errstate(all="ignore"):
            for kind, entries in uses.items():
                rows, ids, weights = map(np.array, zip(*entries, strict=True))
                variables = np.array([raw.elvar[e] for e in ids], int).T
                batch = _Batch(raw, kind, ids, "elpar", sample[variables])
                self._elements.append((batch, variables, rows, weights))
            inner = self._inner(sample, 1)[0]
            for kind, members in kinds.items():
                batch = _Batch(raw, kind, groups[members], "grpar", inner[members])
                self._groups.append((batch, np.array(members)))

        a = self._linear.tocoo()
        self._linear_data = a.data
        self._jacobian = _Pattern(
            _join([a.row] + [np.broadcast_to(r, v.shape) for _, v, r, _ in self._elements], int),
            _join([a.col] + [v for _, v, _, _ in self._elements], int),
            (m, n),
        )
        pairs = [np.broadcast_arrays(v[:, None], v[None]) for _, v, _, _ in self._elements]
        q = self._quadratic.tocoo()
        self._quadratic_data = q.data
        self._curvature = _Pattern(
            _join([q.row] + [p[0] for p in pairs], int),
            _join([q.col] + [p[1] for p in pairs], int),
            (n, n),
        )
        self._last: tuple[np.ndarray, Any] | None = None

    def _inner(self, x: np.ndarray, count: int) -> tuple[np.ndarray, list[list[np.ndarray]]]:
        inner = self._linear @ x - self._offset
        outputs = []
        for batch, variables, rows, weights in self._elements:
            outputs.append(batch(count, x[variables]))
            inner += np.bincount(rows, weights * outputs[-1][0], inner.size)
        return inner, outputs

    def _evaluate(self, x: np.ndarray, count: int) -> tuple[list[np.ndarray], list[Any]]:
        inner, outputs = self._inner(x, count)
        outer = [inner.copy(), np.ones_like(inner), np.zeros_like(inner)][:count]
        for batch, rows in self._groups:
            for array, values in zip(outer, batch(count, inner[rows]), strict=True):
                array[rows] = values
        return [array / self._scale for array in outer], outputs

    @np.errstate(all="ignore")
    def fun(self, x: np.ndarray) -> float:
        (values,), _ = self._evaluate(x, 1)
        return float(values.sum() + (0.5 * x @ (self._quadratic @ x) if self._quadratic.nnz else 0))

    @np.errstate(all="ignore")
    def jac(self, x: np.ndarray) -> np.ndarray:
        (_, slope), outputs = self._evaluate(x, 2)
        gradient = slope @ self._linear + self._quadratic @ x
        for (_, variables, rows, weights), out in zip(self._elements, outputs, strict=True):
            terms = out[1] * (weights * slope[rows])
            gradient += np.bincount(variables.ravel(), terms.ravel(), self.n)
        return gradient

    def _inner_jacobian(self, outputs: list[Any]) -> sp.csr_array:
        slopes = [o[1] * e[3] for e, o in zip(self._elements, outputs, strict=True)]
        return self._jacobian.matrix(_join([self._linear_data, *slopes]))

    @np.errstate(all="ignore")
    def _hessian_parts(self, x: np.ndarray) -> tuple[Any, Any, np.ndarray, Any]:
        """Return J, J', d and C of H = J' diag(d) J + C, kept until x changes."""
        if self._last is None or not np.array_equal(x, self._last[0]):
            (_, slope, bend), outputs = self._evaluate(x, 3)
            both = list(zip(self._elements, outputs, strict=True))
            j = self._inner_jacobian(outputs)
            terms = [o[2] * (e[3] * slope[e[2]]) for e, o in both]
            c = self._curvature.matrix(_join([self._quadratic_data, *terms]))
            curved = np.flatnonzero(bend)
            j = j if curved.size == bend.size else j[curved]
            self._last = (x.copy(), (j, j.T, bend[curved], c))
        return self._last[1]

    @np.errstate(all="ignore")
    def hess(self, x: np.ndarray) -> sp.csr_array:
        j, jt, bend, c = self._hessian_parts(x)
        return sp.csr_array(jt @ (sp.diags_array(bend) @ j) + c)

    @np.errstate(all="ignore")
    def hessp(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        j, jt, bend, c = self._hessian_parts(x)
        return jt @ (bend * (j @ v)) + c @ v


class Constraints(Problem):
    """The constraint functions of a problem, which have the form of the objective's terms."""

    GROUPS = "congrps"

    @np.errstate(all="ignore")
    def values(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(x, 1)[0][0]

    @np.errstate(all="ignore")
    def jacobian(self, x: np.ndarray) -> np.ndarray:
        (_, slope), outputs = self._evaluate(x, 2)
        return slope[:, None] * self._inner_jacobian(outputs).toarray()
