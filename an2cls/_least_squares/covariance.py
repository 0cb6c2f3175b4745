"""The covariance of the fitted parameters, (JᵀJ)⁻¹."""

import numpy as np
import scipy.sparse as sp

from ..kernels.jit import EPS, Array
from .linear.dense import decompose


def covariance(jacobian: object, errors: Array | float, movable: Array) -> tuple[Array, int]:
    """Return the covariance, and the rank of J. `errors` are the relative errors of its columns.

    The columns are scaled to norm one, so that the rank does not depend on units. A parameter with
    a part in the null space has infinite entries, and one that cannot move has zeros.
    """
    n = movable.size
    J = jacobian.toarray() if sp.issparse(jacobian) else jacobian @ np.eye(n)  # type: ignore
    J = np.vstack([J, np.zeros((max(n - len(J), 0), n))])  # so that the null space is complete
    norms = np.linalg.norm(J, axis=0)
    scale = np.where(norms > 0, norms, 1.0)
    _, values, V, null = decompose(J, scale, errors * norms, movable)
    result = (V / values**2) @ V.T
    # Errors in J tilt the null space by their size over the least singular value that is kept.
    tilt = max(float(np.max(errors * (norms > 0))), EPS) / values.min(initial=1.0)
    is_undetermined = scale * np.linalg.norm(null, axis=1) > min(np.sqrt(tilt), 0.5 / np.sqrt(n))
    result[is_undetermined] = result[:, is_undetermined] = np.inf
    result[~movable] = result[:, ~movable] = 0.0
    return result, values.size
