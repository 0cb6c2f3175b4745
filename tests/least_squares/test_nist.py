"""`curve_fit` against certified parameters and standard errors.

The observations and the start, which is NIST's first, come with the CUTEst problems. The answers
are those of NIST's Statistical Reference Datasets (StRD) for nonlinear regression, rounded. Two
datasets are left out: CUTEst's Lanczos1 has other observations, and Nelson has two predictors.
"""

import re
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose

import an2cls
from asv_benchmarks.cutest import collection
from asv_benchmarks.verdicts.nist_problems import MODELS

# b1 and its standard error, then b2 and its standard error, and so on.
CERTIFIED = {
    "Bennett5": """
        -2.52350580e+03 2.97152e+02  4.67365646e+01 1.24489e+00  9.32184832e-01 2.02723e-02""",
    "BoxBOD": "2.13809409e+02 1.23545e+01  5.47237485e-01 1.04560e-01",
    "Chwirut1": """
        1.90278184e-01 2.19386e-02  6.13140045e-03 3.45000e-04  1.05309084e-02 7.92818e-04""",
    "Chwirut2": """
        1.66576665e-01 3.83033e-02  5.16532913e-03 6.66216e-04  1.21500071e-02 1.53042e-03""",
    "DanWood": "7.68862262e-01 1.82820e-02  3.86040559e+00 5.17266e-02",
    "ENSO": """
        1.05107492e+01 1.74888e-01  3.07621281e+00 2.43101e-01  5.32801382e-01 2.43547e-01
        4.43110887e+01 9.44080e-01  -1.62314286e+00 2.80784e-01  5.25544938e-01 4.80737e-01
        2.68876144e+01 4.16129e-01  2.12322885e-01 5.14600e-01  1.49668704e+00 2.54345e-01""",
    "Eckerle4": """
        1.55438272e+00 1.54081e-02  4.08883218e+00 4.68030e-02  4.51541218e+02 4.68005e-02""",
    "Gauss1": """
        9.87782109e+01 5.75273e-01  1.04972765e-02 1.14063e-04  1.00489906e+02 5.88318e-01
        6.74811113e+01 1.04606e-01  2.31297734e+01 1.74400e-01  7.19945030e+01 6.26228e-01
        1.78998050e+02 1.24370e-01  1.83893890e+01 2.01343e-01""",
    "Gauss2": """
        9.90183284e+01 5.37488e-01  1.09949454e-02 1.33353e-04  1.01880225e+02 5.92173e-01
        1.07030955e+02 1.50068e-01  2.35785840e+01 2.26956e-01  7.20455895e+01 6.17220e-01
        1.53270102e+02 1.94667e-01  1.95259726e+01 2.64165e-01""",
    "Gauss3": """
        9.89403690e+01 5.30052e-01  1.09458793e-02 1.25541e-04  1.00695531e+02 8.12566e-01
        1.11636195e+02 3.53179e-01  2.33005000e+01 3.65848e-01  7.37050314e+01 1.20912e+00
        1.47761643e+02 4.04882e-01  1.96682212e+01 3.78066e-01""",
    "Hahn1": """
        1.07763517e+00 1.70702e-01  -1.22692969e-01 1.20003e-02  4.08637506e-03 2.25083e-04
        -1.42626625e-06 2.75780e-07  -5.76099409e-03 2.47129e-04  2.40537355e-04 1.04494e-05
        -1.23144502e-07 1.30273e-08""",
    "Kirby2": """
        1.67450631e+00 8.79896e-02  -1.39273979e-01 4.11820e-03  2.59611812e-03 4.18565e-05
        -1.72418119e-03 5.89319e-05  2.16648026e-05 2.01298e-07""",
    "Lanczos2": """
        9.62510299e-02 6.67706e-04  1.00573328e+00 3.39896e-03  8.64246891e-01 1.71858e-03
        3.00782839e+00 4.17070e-03  1.55290169e+00 2.37444e-03  5.00287981e+00 1.39588e-03""",
    "Lanczos3": """
        8.68164150e-02 1.71979e-02  9.54981015e-01 9.70416e-02  8.44007775e-01 4.14887e-02
        2.95159518e+00 1.07663e-01  1.58256859e+00 5.83716e-02  4.98635651e+00 3.44364e-02""",
    "MGH09": """
        1.92806935e-01 1.14353e-02  1.91282329e-01 1.96332e-01  1.23056507e-01 8.08420e-02
        1.36062331e-01 9.00255e-02""",
    "MGH10": """
        5.60963647e-03 1.56879e-04  6.18134635e+03 2.33090e+01  3.45223635e+02 7.84861e-01""",
    "MGH17": """
        3.75410052e-01 2.07232e-03  1.93584691e+00 2.20317e-01  -1.46468714e+00 2.21757e-01
        1.28675346e-02 4.48614e-04  2.21226997e-02 8.94720e-04""",
    "Misra1a": "2.38942129e+02 2.70701e+00  5.50156432e-04 7.26687e-06",
    "Misra1b": "3.37997462e+02 3.16440e+00  3.90390913e-04 4.25473e-06",
    "Misra1c": "6.36427258e+02 4.66383e+00  2.08136273e-04 1.77284e-06",
    "Misra1d": "4.37369708e+02 3.64892e+00  3.02273244e-04 2.93344e-06",
    "Rat42": """
        7.24622376e+01 1.73403e+00  2.61807684e+00 8.82952e-02  6.73592001e-02 3.44657e-03""",
    "Rat43": """
        6.99641513e+02 1.63023e+01  5.27712530e+00 2.08287e+00  7.59629383e-01 1.95661e-01
        1.27924839e+00 6.87619e-01""",
    "Roszman1": """
        2.01968664e-01 1.91727e-02  -6.19535163e-06 3.20589e-06  1.20445567e+03 7.40510e+01
        -1.81342695e+02 4.95735e+01""",
    "Thurber": """
        1.28813968e+03 4.66480e+00  1.49107925e+03 3.95712e+01  5.83238369e+02 2.86987e+01
        7.54166443e+01 5.56754e+00  9.66295029e-01 3.13333e-02  3.97972858e-01 1.49849e-02
        4.97272973e-02 6.58423e-03""",
}


def observations(cutest_name):
    """They are written out in the problem's source, which does not keep them."""
    source = (collection.folder() / f"src/python_problems/{cutest_name}.py").read_text("utf-8")
    patterns = [rf"v_\['{letter}\d+'\] = (\S+)" for letter in "XY"]
    return [np.array(re.findall(pattern, source), float) for pattern in patterns]


@pytest.fixture(scope="module", params=CERTIFIED)
def dataset(request, tmp_path_factory):
    if not find_spec("optiprofiler"):
        pytest.skip("needs optiprofiler")
    name = request.param
    cutest_name = "DANIWOODLS" if name == "DanWood" else f"{name.upper()}LS"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(collection, "CACHE", tmp_path_factory.mktemp("cutest"))
        return name, *observations(cutest_name), collection.build(cutest_name).x0.ravel()


@pytest.mark.parametrize("has_jac", [True, False], ids=["jac", "differences"])
def test_certified_values(dataset, has_jac):
    name, x, y, start = dataset
    if name == "MGH10" and not has_jac:
        start = np.array([0.02, 4000, 250])  # NIST's second; from the first, differences go astray

    @np.errstate(all="ignore")  # some models overflow at trial points
    def model(x, *b):
        return MODELS[name](np.array(b), x)

    def jac(x, *b):
        steps = 1e-100j * np.eye(len(b))
        return np.column_stack([1e100 * model(x, *(b + step)).imag for step in steps])

    popt, pcov = an2cls.curve_fit(model, x, y, start, jac=jac if has_jac else None)
    parameters, errors = np.array(CERTIFIED[name].split(), float).reshape(-1, 2).T
    assert_allclose(popt, parameters, rtol=1e-6)
    assert_allclose(np.sqrt(pcov.diagonal()), errors, rtol=1e-4)
