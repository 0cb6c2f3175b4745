"""PyTorch functions and models as people write them."""

import copy
import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, rosen, rosen_der, rosen_hess_prod

import an2cls

X, V = np.random.default_rng(0).uniform(-1, 1, (2, 3))
INPUTS = np.random.default_rng(1).standard_normal((12, 2))
LABELS = INPUTS @ [[2.0], [-1.0]] + 1


def solve(f, x0, **options):
    result = an2cls.minimize(x0=x0, **an2cls.from_torch(f), **options)
    assert result.success, result.message
    return result


def misfit(torch, dtype="float64"):
    inputs, labels = (torch.tensor(a.astype(dtype)) for a in (INPUTS, LABELS))
    return lambda model: (model(inputs) - labels).square().mean()


def test_backed_by_numpy_runs_as_with_no_hessp(torch):
    class Outside(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x):
            ctx.x = x.detach().numpy()
            return torch.tensor(rosen(ctx.x))

        @staticmethod
        def backward(ctx, g):
            return g * torch.tensor(rosen_der(ctx.x))

    result, plain = solve(Outside.apply, X), an2cls.minimize(rosen, X, jac=rosen_der)
    assert (result.nit, result.njev, result.nhev, result.fun) == (
        plain.nit,
        plain.njev,
        0,
        plain.fun,
    )
    problem = an2cls.from_torch(Outside.apply)
    assert_allclose(problem["hessp"](X, V), rosen_hess_prod(X, V), rtol=1e-7)
    assert_allclose(scipy.optimize.minimize(x0=X, method="Newton-CG", **problem).x, 1, atol=1e-3)


@pytest.mark.parametrize("stiffness", [0, 1e6])
@pytest.mark.parametrize("kind", ["once", "detached", "sound"])
def test_a_part_with_no_second_derivative(torch, kind, stiffness):
    def slope(ctx, g):
        (x,) = ctx.saved_tensors
        return -g * (x.detach() if kind == "detached" else x).sin()

    class Cos(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x):
            ctx.save_for_backward(x)
            return x.cos()

        once = torch.autograd.function.once_differentiable
        backward = staticmethod(once(slope) if kind == "once" else slope)

    def f(x):
        return Cos.apply(x).sum() + 0.1 * x @ x + stiffness * (x[0] - x[1]) ** 2

    result = solve(f, np.zeros(2), second_order=True)
    root = scipy.optimize.brentq(lambda t: 0.2 * t - np.sin(t), 1, 3)
    assert_allclose(abs(result.x), root, rtol=1e-4)
    assert (result.nhev > 0) == (kind == "sound")


def test_operator_with_no_double_backward(torch):
    corners = torch.tensor([[0.0, 0], [2, 0], [2, 2], [0, 2]], dtype=torch.float64)
    assert_allclose(solve(lambda x: torch.cdist(x, corners).sum(), [[0.3, 0.5]]).x, 1, atol=1e-5)


def test_a_later_branch_with_no_double_backward(torch):
    def f(x):
        return torch.cdist(x, 0 * x.detach()).sum() ** 2 if x.sum() > 5 else x.square().sum()

    hessp = an2cls.from_torch(f)["hessp"]
    for x in (X, X + 5):
        assert_allclose(hessp(x[None], V[None])[0], 2 * V, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")  # PyTorch's own
def test_compiled(torch, monkeypatch):
    monkeypatch.setenv("TORCHINDUCTOR_COMPILE_THREADS", "1")  # or old versions fork
    f = torch.compile(lambda x: (x.exp() - 2 * x).sum(), backend="aot_eager")
    assert_allclose(solve(f, X).x, np.log(2), atol=1e-6)


def test_f_may_write_to_x(torch):
    assert_allclose(solve(lambda x: x.sub_(2).square().sum(), X).x, 2)


def test_norm_at_zero(torch):
    assert_allclose(solve(lambda w: ((w - 2) ** 2).sum() + w.norm() ** 2, np.zeros(3)).x, 1)
    assert solve(lambda w: w.norm() ** 2, np.zeros(3), second_order=True).min_curvature > 1.99


def test_a_function_of_symmetric_matrices_only(torch):
    target = torch.tensor([[2.0, 1], [1, 3]], dtype=torch.float64)

    def f(a):
        return (a * target).sum() - 2 * torch.linalg.cholesky(a).diagonal().log().sum()

    assert_allclose(solve(f, 0.4 * np.eye(2)).x, [[0.6, -0.2], [-0.2, 0.4]], atol=1e-6)


def test_a_loop_to_a_tolerance_is_not_refused(torch):
    def f(x):
        root = x.detach()
        while (root**2 - x).abs().max().item() > 1e-2:
            root = root - 0.1 * (root**2 - x.detach())
        return (((root + x / root) / 2 - 2) ** 2).sum() + 1e-3 * root.sum()

    result = an2cls.minimize(x0=[2.0], maxiter=30, **an2cls.from_torch(f))
    assert_allclose(result.x, 4, atol=0.05)


def test_a_model_that_is_cut_off(torch):
    model, loss = torch.nn.Linear(2, 1).double(), misfit(torch)

    def through_a_vector(x):
        torch.nn.utils.vector_to_parameters(x, model.parameters())
        return loss(model) + 1e-4 * x @ x

    with pytest.raises(ValueError, match="pass it as x0"):
        solve(through_a_vector, np.zeros(3))
    with pytest.raises(ValueError, match="no link between f and its first argument"):
        solve(lambda _: loss(model), model)
    with pytest.raises(ValueError, match="its gradient does not show"):
        solve(lambda m: loss(m) + 1e-2 * sum(p.norm().item() ** 2 for p in m.parameters()), model)
    with pytest.raises(ValueError, match="turn dropout off"):
        solve(loss, torch.nn.Sequential(torch.nn.Dropout(), model))
    with pytest.raises(ValueError, match="x0 holds no unknowns"):
        solve(loss, model.requires_grad_(False))


def test_module(torch):
    model, seen = torch.nn.Linear(2, 1).double(), []
    before, problem = copy.deepcopy(model), an2cls.from_torch(misfit(torch))
    solver = an2cls.Solver(x0=model, callback=seen.append, **problem)
    next(solver)
    result = an2cls.minimize(x0=model, resume=solver.result.state, **problem)
    result = pickle.loads(pickle.dumps(result))
    assert result.success
    assert {type(found) for found in (result.x, result.jac, seen[0])} == {torch.nn.Linear}
    assert_allclose([*result.x.weight[0].tolist(), result.x.bias.item()], [2, -1, 1], atol=1e-6)
    assert problem["fun"](result.x) == result.fun
    assert torch.equal(model.weight, before.weight)
    assert model.weight.grad is result.x.weight.grad is None
    assert an2cls.check_derivatives(x0=model, **problem)
    assert solve(misfit(torch), model, bounds=Bounds(-1.5, 1.5)).x.weight[0, 0] == 1.5


def test_frozen_and_tied_parameters_and_buffers(torch):
    nn = torch.nn
    model = nn.Sequential(nn.BatchNorm1d(2), nn.Linear(2, 2), nn.Linear(2, 2), nn.Linear(2, 1))
    model[2].weight = model[1].weight
    model[3].weight.requires_grad_(False)
    before = copy.deepcopy(model.double().state_dict())
    result = solve(misfit(torch), model, gtol=1e-7)
    fitted = result.x
    assert fitted[1].weight is fitted[2].weight
    assert torch.equal(fitted[3].weight, model[3].weight)
    assert not fitted[3].weight.requires_grad
    assert not result.jac[3].weight.any()
    assert all(torch.equal(before[name], now) for name, now in model.state_dict().items())
    assert misfit(torch)(fitted) < 1e-10


@pytest.mark.parametrize("form", ["named_parameters", "state_dict", "list", "iterator", "numpy"])
def test_containers(torch, form):
    model, loss = torch.nn.Linear(2, 1), misfit(torch, "float32")
    x0 = {
        "named_parameters": dict(model.named_parameters()),
        "state_dict": model.state_dict(),
        "list": list(model.parameters()),
        "iterator": model.parameters(),
        "numpy": {"weight": np.zeros((1, 2)), "bias": 0},
    }[form]

    def parts(p):
        return p.values() if isinstance(p, dict) else p

    x = solve(lambda p: loss(lambda u: torch.nn.functional.linear(u, *parts(p))), x0).x
    assert type(x) is (list if form == "iterator" else type(x0))
    weight, bias = parts(x)
    assert_allclose([*weight[0].tolist(), torch.as_tensor(bias).item()], [2, -1, 1], atol=1e-4)


def test_one_tensor_may_start_two_unknowns(torch):
    zero = torch.zeros(1, requires_grad=True)
    a, b = solve(lambda p: (p[0] - 1) ** 2 + (p[1] - 2) ** 2, (zero, zero)).x
    assert_allclose([a.item(), b.item()], [1, 2], rtol=1e-5)
    assert_allclose(solve(lambda x: (x - 1) ** 2, 2 * zero).x, [1.0], strict=True)


@pytest.mark.parametrize("kind", ["LSTM", "GRU", "RNN", "Conv1d", "attention"])
def test_float32_layers(torch, kind):
    nn, inputs = torch.nn, torch.tensor(INPUTS, dtype=torch.float32).view(6, 2, 2)
    if kind == "attention":
        model = nn.TransformerEncoderLayer(2, 1, 2, dropout=0.0)
    else:
        model = nn.Conv1d(2, 2, 1) if kind == "Conv1d" else getattr(nn, kind)(2, 2)

    def loss(model, inputs):
        outputs = model(inputs)
        outputs = outputs[0] if isinstance(outputs, tuple) else outputs
        return (outputs - 0.5).square().mean() + sum(p.square().sum() for p in model.parameters())

    result = solve(loss, model, args=(inputs,))
    assert result.nhev > 0
    wide = result.x.double()
    slopes = torch.autograd.grad(loss(wide, inputs.double()), list(wide.parameters()))
    assert max(slope.abs().max() for slope in slopes) < 1e-4
    assert solve(lambda x: loss(model, x) + (x - 1).square().sum(), inputs.numpy()).x.mean() > 0.9


def test_a_penalty_on_the_callers_model_is_refused_unless_detached(torch):
    start, inputs = torch.nn.Linear(1, 1, bias=False).double(), torch.ones(1, 1).double()

    def solve(penalty):
        def loss(model):
            return (model(inputs) - 3).square().sum() + penalty(model).square().sum()

        return an2cls.minimize(x0=start, **an2cls.from_torch(loss)).x.weight.item()

    with pytest.raises(ValueError, match="parameters of x0 itself"):
        solve(lambda model: start.weight)
    tethered = solve(lambda model: model.weight - start.weight.detach())
    assert tethered == pytest.approx((3 + start.weight.item()) / 2)


@pytest.mark.parametrize("name", ["huber_loss", "smooth_l1_loss", "mse_loss"])
def test_float32_targets_that_only_the_backward_pass_refuses(torch, name):
    loss, target = getattr(torch.nn.functional, name), torch.tensor(V, dtype=torch.float32)
    assert_allclose(solve(lambda x: loss(x, target), X).x, V, atol=1e-3)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", ["sparse_coo", "sparse_csr"])
def test_a_sparse_buffer_stays_fixed(torch, layout):
    model, inputs = torch.nn.Linear(2, 1), torch.tensor(INPUTS).float()
    doubling, labels = 2 * torch.eye(len(INPUTS)), 2 * torch.tensor(LABELS).float()
    model.register_buffer("matrix", doubling.to_sparse(layout=getattr(torch, layout)))
    fitted = solve(lambda m: (m.matrix @ m(inputs) - labels).square().mean(), model).x
    assert_allclose(fitted.weight.tolist(), [[2, -1]], atol=1e-3)
    assert torch.equal(fitted.matrix.to_dense(), doubling)


def test_dropout_is_refused_when_x0_is_an_array(torch):
    dropout = torch.nn.Dropout(0.3)
    with pytest.raises(ValueError, match="turn dropout off"):
        solve(lambda x: (dropout(x) - 1).square().sum(), np.zeros(20))
    dropout.eval()
    assert_allclose(solve(lambda x: (dropout(x) - 1).square().sum(), np.zeros(20)).x, 1)
