"""The layers of docs/architecture.md, and the rules between them."""

import ast
import inspect
import tomllib
from importlib.util import resolve_name

import pytest
from problems import ROOT

import an2cls

# From the top down. Packages in one layer do not import each other.
LAYERS = [
    ["_interface", "_adapters"],
    ["_checking"],
    ["_checkpoint", "_least_squares"],
    ["_method"],
    ["_steps", "_curvature"],
    ["_preconditioners"],
    ["_problem"],
    ["_linalg"],
    ["_base"],
    ["kernels"],
]
LEVEL = {package: -depth for depth, layer in enumerate(LAYERS) for package in layer}


def folder(package):
    return ROOT / package if package == "kernels" else ROOT / "an2cls" / package


def nodes(top):
    for path in folder(top).rglob("*.py"):
        package = ".".join(["an2cls", top, *path.relative_to(folder(top)).parts[:-1]])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            yield path.name, package, node


@pytest.mark.parametrize("package", LEVEL)
def test_imports_point_down(package):
    for file, importer, node in nodes(package):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), importer)
            names = [f"{module}.{alias.name}" for alias in node.names]
        for top, other, *_ in (f"{name}.".split(".") for name in names):
            if top == "an2cls" and other != package:
                assert LEVEL[other] < LEVEL[package], (file, other)


def test_every_folder_is_in_a_layer_and_is_installed():
    source = ROOT / "an2cls"
    packages = {path.parent.relative_to(ROOT).parts for path in source.rglob("__init__.py")}
    packages.add(("an2cls", "kernels"))
    assert {parts[1] for parts in packages if parts[1:]} == set(LEVEL)
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    assert set(listed["packages"]) == set(map(".".join, packages))


@pytest.mark.parametrize(
    "package", [package for package in LEVEL if LEVEL[package] > LEVEL["_problem"]]
)
def test_nothing_outside_writes_to_the_problem(package):
    parts = {"problem", "budget", "calls", "precision", "gradients", "hessians", "domain"}
    for file, _, node in nodes(package):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            owners = {name.lstrip("_") for name in ast.unparse(node.value).split(".")}
            assert not owners & parts, (file, ast.unparse(node))


def test_sigma_has_one_owner():
    for package in LEVEL:
        for file, _, node in nodes(package):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                assert not ast.unparse(node).endswith("run.sigma") or file == "rules.py", file


def test_the_rules_know_neither_bounds_nor_mpi():
    for file, _, node in nodes("_method"):
        name = getattr(node, "attr", None) or getattr(node, "id", None)
        if file != "assembly.py":
            assert name not in {"limits", "lower", "upper", "Box", "rank", "sums_are_free"}, file


def test_both_entries_show_the_same_keywords():
    shown = [inspect.signature(entry).parameters for entry in (an2cls.minimize, an2cls.Solver)]
    assert shown[0] == shown[1]
    assert shown[0]["maxiter"].default is None
