"""BoTorch's fits of a Gaussian process, and its searches for the next points to evaluate."""

from functools import partial
from itertools import product

import torch
from botorch.acquisition import LogExpectedImprovement, qLogExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.generation.gen import gen_candidates_scipy
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.test_functions import Branin, Hartmann, Levy
from gpytorch.mlls import ExactMarginalLogLikelihood

from . import Fits

# The parallel mode, which is the default, has its own L-BFGS-B and does not call `minimize`.
SERIAL = partial(gen_candidates_scipy, use_parallel_mode=False)
search = partial(optimize_acqf, num_restarts=3, raw_samples=32, gen_candidates=SERIAL)


def fits() -> Fits:
    functions = Branin(negate=True), Hartmann(negate=True), Levy(10, negate=True)
    samples = (12, torch.float64), (40, torch.float64), (20, torch.float32)
    for function, (size, dtype) in product(functions, samples):
        torch.manual_seed(size)
        lower, upper = function.bounds
        X = torch.rand(size, function.dim, dtype=torch.float64)
        Y = function(lower + X * (upper - lower)).unsqueeze(-1)
        model = SingleTaskGP(X.to(dtype), Y.to(dtype))
        name = f"{type(function).__name__} {size} points {dtype}"
        likelihood = ExactMarginalLogLikelihood(model.likelihood, model)
        yield f"fit {name}", partial(fit_gpytorch_mll, likelihood)
        if size == 40:  # one size for each dtype is enough for the searches
            continue
        model.eval()
        box = torch.tensor([[0.0] * function.dim, [1.0] * function.dim], dtype=dtype)
        for q, kind in ((1, LogExpectedImprovement), (2, qLogExpectedImprovement)):
            yield f"{kind.__name__} {name}", partial(search, kind(model, Y.max().item()), box, q=q)
