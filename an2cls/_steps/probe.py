"""Looks for negative curvature by Lanczos from a random vector.

The next Lanczos vector is π(H)v₁ for a polynomial π that grows to the left of the Ritz values.
So if these all exceed -ε while H has an eigenvalue below -ε, the part of v₁ along its eigenvector
is at most 1/|π(-ε)|, which is the residual of CG on (H + εI)y = v₁. A random unit vector has a
part below t with probability at most t·√(2n/π). A small residual is therefore a certificate.
"""

import math

import numpy as np

from .._linalg.operators import Operator
from ..kernels import residual, tridiagonal
from ..kernels.residual import CURVATURE, DIAG, NEWTON, NORM, OFF, Criteria, Y
from .lanczos import Lanczos
from .model import Curvature, Search

# The probability of missing an eigenvalue below -ε. The steps grow only with its logarithm, so a
# certificate can be very sure. A probe runs at the end of every solve, and must be cheap.
CERTIFICATE_ERROR_PROBABILITY, PROBE_ERROR_PROBABILITY = 1e-6, 1e-2
EIGENVALUE_TOLERANCE = 1e-4  # relative; the value is only reported, so a few digits suffice


def krylov_curvature(
    lanczos: Lanczos, hessian: Operator, inverse: Operator | None, search: Search
) -> Curvature:
    """Search in the norm of `inverse`, which keeps the signs of the eigenvalues of H."""
    space, table = lanczos.space, lanczos.table
    v = space.random(np.random.default_rng(search.seed))
    if not search.certify:  # the mode that breaks a symmetry of a field tends to be of one sign
        v = math.sqrt(0.5) * (v + 1)
    v = v if search.among is None else v * search.among
    lanczos.start(hessian, inverse, v, space.norm(v))
    tolerance = search.tolerance
    if inverse is not None:
        ratio = space.norm(lanczos.vector(0)) / float(table[NORM, 0])
        tolerance *= ratio * ratio
    probability = CERTIFICATE_ERROR_PROBABILITY if search.certify else PROBE_ERROR_PROBABILITY
    max_residual = probability * math.sqrt(math.pi / (2 * space.total_size))
    lanczos.set_criteria(
        Criteria(
            shift=0.0,
            mu_min=tolerance,
            mu_max=tolerance,
            absolute=max_residual,
            euclidean=0.0,
            ritz=1.0,
        )
    )
    status = lanczos.extend(int(min(search.budget, lanczos.limit)))
    branch, _, _, value = residual.subspace_step(table, lanczos.test, lanczos.count)
    if branch == CURVATURE:
        u = lanczos.combine(table[Y, : lanczos.count])
        norm = space.norm(u)
        return Curvature(value / norm / norm, u / norm)
    if not (search.certify and status == NEWTON):
        return Curvature(None, None)
    return Curvature(max(_refined(lanczos, tolerance), -tolerance), None)


def _refined(lanczos: Lanczos, tolerance: float) -> float:
    """Return the lowest Ritz value, once half as many steps again no longer move it."""
    before = math.inf
    while True:
        diag, off = lanczos.table[DIAG, : lanczos.count], lanczos.table[OFF, : lanczos.count]
        _, value = tridiagonal.smallest_eigenvalue(diag, off, min(before, diag[0]), 0.0, 0.0)
        if before - value <= max(tolerance, EIGENVALUE_TOLERANCE * abs(value)):
            return value
        before = value
        lanczos.extend_untested(min(lanczos.count * 3 // 2 + 1, lanczos.limit))
