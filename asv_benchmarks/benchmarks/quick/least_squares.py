"""Default solves of least-squares problems."""

from statistics import geometric_mean

import an2cls
from asv_benchmarks.least_squares import bundle, equation_problems, pose_graph
from asv_benchmarks.least_squares.equations import UNSOLVED_ABOVE, is_near, polish
from asv_benchmarks.least_squares.solve import FORMS, solve
from asv_benchmarks.measure import track

FITS = """
    BARDNE BROWNDENE CHWIRUT2 DANIWOOD ENSO GULFNE HATFLDBNE HELIXNE KOWOSBNE LANCZOS3 MISRA1A
    OSBORNE2 POWELLBS RAT42 RSNBRNE THURBER
"""


class Small:
    """Fits and equations of S2MPJ. Calls are a geometric mean, in which a Jacobian counts n."""

    params = FORMS
    param_names = ("given",)

    def setup_cache(self) -> dict:
        problems, figures = list(map(equation_problems.load, FITS.split())), {}
        for form in self.params:
            runs = [solve(problem, form, "an2cls") for problem in problems]
            solved = sum(
                run.success and is_near(run.cost, polish(problem, run.x), UNSOLVED_ABOVE)
                for problem, run in zip(problems, runs, strict=True)
            )
            calls = geometric_mean(run.calls for run in runs)
            figures[form] = {"solved": solved, "calls": calls}
        return figures

    track_solved = track("solved", "solved")
    track_calls = track("calls", "evaluations")


class Sparse:
    """A bundle adjustment and a pose graph, each of about 3,000 unknowns."""

    params = ("bundle", "poses")
    param_names = ("problem",)

    def setup_cache(self) -> dict:
        problems = bundle.synthetic(0, 20, 1000).problem(), pose_graph.synthetic(0, 1000)
        figures = {}
        for name, problem in zip(self.params, problems, strict=True):
            result = an2cls.least_squares(problem.residuals, problem.x0, problem.jacobian)
            figures[name] = {key: result[key] for key in ("success", "nfev", "njev")}
        return figures

    track_solved = track("success", "solved")
    track_residuals = track("nfev", "evaluations")
    track_jacobians = track("njev", "evaluations")
