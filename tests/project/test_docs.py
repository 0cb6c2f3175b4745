"""The code in the manual and in the docstrings runs, and the API page is complete."""

import doctest
import inspect
import re

import pytest
from problems import ROOT

import an2cls

BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


def need_extras(code):
    for module in re.findall(r"(?:import |from_)(jax|torch)\b", code):
        pytest.importorskip(module)


@pytest.mark.parametrize("page", sorted(name for name in PAGES if BLOCK.search(PAGES[name])))
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    need_extras(PAGES[page])
    exec(compile("\n".join(BLOCK.findall(PAGES[page])), page, "exec"), {})


@pytest.mark.parametrize("name", an2cls.__all__)
def test_public_name(name):
    assert f"`{name}`" in PAGES["api.md"]
    scope = vars(an2cls) | {"an2cls": an2cls}
    for test in doctest.DocTestFinder().find(getattr(an2cls, name), name, extraglobs=scope):
        need_extras(test.docstring)
        assert doctest.DocTestRunner().run(test).failed == 0


def test_keywords():
    keywords = inspect.signature(an2cls.minimize).parameters
    for name in set(keywords) - {"fun", "x0", "args", "options"}:
        assert f"`{name}`" in PAGES["api.md"]


def test_statuses():
    for status in an2cls.Status:
        assert f"| {status.value} | `{status.name}` |" in PAGES["statuses.md"]
