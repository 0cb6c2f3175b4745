"""The code in the manual and in the docstrings runs, and the API page is complete."""

import doctest
import inspect
import re
from importlib.util import find_spec

import pytest
from problems import ROOT

import an2cls

BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


def lacking(code):
    modules = re.findall(r"(?:import |from[ _])(jax|torch|ase|sklearn|statsmodels)\b", code)
    return [module for module in modules if not find_spec(module)]


@pytest.mark.parametrize("page", sorted(name for name in PAGES if BLOCK.search(PAGES[name])))
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in BLOCK.findall(PAGES[page]):
        if missing := lacking(block):
            pytest.skip(f"the rest of the page needs {missing[0]}")
        exec(compile(block, page, "exec"), scope)


@pytest.mark.parametrize("name", an2cls.__all__)
def test_public_name(name):
    assert f"`{name}`" in PAGES["api.md"]
    scope = vars(an2cls) | {"an2cls": an2cls}
    for test in doctest.DocTestFinder().find(getattr(an2cls, name), name, extraglobs=scope):
        if missing := lacking(test.docstring):
            pytest.skip(f"it needs {missing[0]}")
        assert doctest.DocTestRunner().run(test).failed == 0


def test_keywords():
    keywords = inspect.signature(an2cls.minimize).parameters
    for name in set(keywords) - {"fun", "x0", "args", "options"}:
        assert f"`{name}`" in PAGES["api.md"]


def test_statuses():
    for status in an2cls.Status:
        assert f"| {status.value} | `{status.name}` |" in PAGES["statuses.md"]
