"""The rooms of docs/architecture.md, and the rules between them."""

import ast
import inspect
import tomllib
from importlib.util import resolve_name

import pytest
from problems import ROOT

import an2cls

# From the top down. Rooms on one floor do not know each other.
FLOORS = [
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
HEIGHT = {room: -depth for depth, floor in enumerate(FLOORS) for room in floor}


def folder(room):
    return ROOT / room if room == "kernels" else ROOT / "an2cls" / room


def nodes(room):
    for path in folder(room).rglob("*.py"):
        package = ".".join(["an2cls", room, *path.relative_to(folder(room)).parts[:-1]])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            yield path.name, package, node


@pytest.mark.parametrize("room", HEIGHT)
def test_imports_point_down(room):
    for file, package, node in nodes(room):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        for top, other, *_ in (f"{name}.".split(".") for name in names):
            assert top != "an2cls" or other == room or HEIGHT[other] < HEIGHT[room], (file, other)


def test_every_folder_is_a_room_and_is_installed():
    source = ROOT / "an2cls"
    packages = {path.parent.relative_to(ROOT).parts for path in source.rglob("__init__.py")}
    packages.add(("an2cls", "kernels"))
    assert {parts[1] for parts in packages if parts[1:]} == set(HEIGHT)
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    assert set(listed["packages"]) == set(map(".".join, packages))


@pytest.mark.parametrize("room", [room for room in HEIGHT if HEIGHT[room] > HEIGHT["_problem"]])
def test_nothing_outside_writes_to_the_problem(room):
    parts = {"problem", "budget", "calls", "precision", "gradients", "hessians", "domain"}
    for file, _, node in nodes(room):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            owners = {name.lstrip("_") for name in ast.unparse(node.value).split(".")}
            assert not owners & parts, (file, ast.unparse(node))


def test_sigma_has_one_owner():
    for room in HEIGHT:
        for file, _, node in nodes(room):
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
