"""Check that the an2cls on the path is an installed copy, and that it solves a problem."""

import sys
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess

import an2cls

location = Path(an2cls.__file__).resolve().parent
assert location.is_relative_to(Path(sys.prefix).resolve()), f"imported from {location}"
assert (location / "py.typed").exists()

result = an2cls.minimize(
    rosen, np.zeros(4), jac=rosen_der, hess=lambda x: sparse.csr_array(rosen_hess(x)), step="krylov"
)
assert result.success, result.message
np.testing.assert_allclose(result.x, 1, atol=1e-4)
print(f"{location} solves in {result.nit} iterations")
