"""What holds the benchmarks to the record, and sets the kernels against the last release."""

import math

import pytest

from asv_benchmarks import check


@pytest.mark.parametrize(("unit", "fine", "worse"), [("work", 109, 111), ("calls", 104, 106)])
def test_a_rise_beyond_the_tolerance_fails(unit, fine, worse):
    assert check.judge("quick.a", check.Figure(fine, unit), 100).startswith("ok")
    assert check.judge("quick.a", check.Figure(worse, unit), 100).startswith("FAIL")


def test_a_missing_release_is_skipped(monkeypatch):
    monkeypatch.setattr(check, "RELEASE", "0" * 40)
    times = {f"{check.KERNEL_TIMES}('ql')": check.Figure(1.0, "seconds")}
    assert "skipped" in check.against_release(times)[-1]
    assert check.against_release({}) == []


@pytest.mark.parametrize("kind", ["secant", "newton"])
def test_python_calls_are_steady(kind):
    pytest.importorskip("threadpoolctl")
    from asv_benchmarks.overhead import calls_per_iteration

    assert 0 < calls_per_iteration(kind) == calls_per_iteration(kind) < math.inf
