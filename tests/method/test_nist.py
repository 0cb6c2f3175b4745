"""Nonlinear regressions against certified answers.

The data come with the CUTEst problems. The certified parameters and residual sums of squares are
those of NIST's Statistical Reference Datasets (StRD) for nonlinear least squares regression.
"""

from importlib.util import find_spec

import pytest
from numpy.testing import assert_allclose

import an2cls
from asv_benchmarks.cutest import collection

# The residual sum of squares, then b1, b2 and so on.
CERTIFIED = {
    "MISRA1ALS": "1.2455138894E-01 2.3894212918E+02 5.5015643181E-04",
    "MISRA1BLS": "7.5464681533E-02 3.3799746163E+02 3.9039091287E-04",
    "MISRA1CLS": "4.0966836971E-02 6.3642725809E+02 2.0813627256E-04",
    "MISRA1DLS": "5.6419295283E-02 4.3736970754E+02 3.0227324449E-04",
    "CHWIRUT1LS": "2.3844771393E+03 1.9027818370E-01 6.1314004477E-03 1.0530908399E-02",
    "CHWIRUT2LS": "5.1304802941E+02 1.6657666537E-01 5.1653291286E-03 1.2150007096E-02",
    "GAUSS1LS": """1.3158222432E+03
        9.8778210871E+01 1.0497276517E-02 1.0048990633E+02 6.7481111276E+01
        2.3129773360E+01 7.1994503004E+01 1.7899805021E+02 1.8389389025E+01""",
    "GAUSS2LS": """1.2475282092E+03
        9.9018328406E+01 1.0994945399E-02 1.0188022528E+02 1.0703095519E+02
        2.3578584029E+01 7.2045589471E+01 1.5327010194E+02 1.9525972636E+01""",
    "GAUSS3LS": """1.2444846360E+03
        9.8940368970E+01 1.0945879335E-02 1.0069553078E+02 1.1163619459E+02
        2.3300500029E+01 7.3705031418E+01 1.4776164251E+02 1.9668221230E+01""",
}


@pytest.fixture(scope="module", params=CERTIFIED)
def problem(request, tmp_path_factory):
    if not find_spec("optiprofiler"):
        pytest.skip("needs optiprofiler")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(collection, "CACHE", tmp_path_factory.mktemp("cutest"))
        return collection.load(request.param)


@pytest.mark.parametrize("given", [("jac", "hess"), ("jac", "hessp"), ("jac",)], ids="+".join)
def test_certified_values(problem, given):
    squares, *parameters = map(float, CERTIFIED[problem.name].split())
    derivatives = {name: getattr(problem, name) for name in given}
    result = an2cls.minimize(problem.fun, problem.x0, **derivatives)
    assert result.success, result.message
    assert_allclose(result.x, parameters, rtol=1e-6)
    assert_allclose(result.fun, squares, rtol=1e-9)


def test_derivatives_pass_the_check(problem):
    report = an2cls.check_derivatives(problem.fun, problem.x0, jac=problem.jac, hess=problem.hess)
    assert report, str(report)
