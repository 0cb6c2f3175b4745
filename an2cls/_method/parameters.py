"""The constants of the method."""

import math
from dataclasses import dataclass, fields
from numbers import Real


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The constants of the method, to be passed as ``minimize(..., preset=Parameters(...))``.

    The defaults are those of ``preset="default"``. The fields from `kappa_c` to `sigma_min` are
    the constants of the published algorithm, under the names that the paper gives them. Each later
    field controls an addition to that algorithm. `Parameters.paper` returns the published constants
    with every addition turned off. The manual describes the fields in docs/method.md.
    """

    __module__ = "an2cls"  # pickles name the public place, so that this file may move

    kappa_c: float = 1e3
    kappa_theta: float = 1.0
    theta: float = 0.5
    vartheta: float = math.inf  # infinite: no short-step test
    gamma_1: float = 0.25
    gamma_2: float = 10.0
    eta_1: float = 1e-4
    eta_2: float = 0.9
    sigma_min: float = 1e-40

    first_step: float | None = 1.0  # 1/√σ₀ over max(1, ‖x₀‖); None: σ₀ = 1/‖g₀‖
    gamma_0: float | None = 0.01  # multiplies σ when ρ is within 0.01 of 1
    shrink: float | None = 0.4  # the most that a step is of a rejected one; None: σ grows by γ₂
    caution: float | None = 2.0  # a doubtful step is at most this times a recent good one
    overshoot: float = 1.7  # μ over -λmin, in an exact Newton step
    extrapolate: bool = True  # lengthen the step where Newton's method converges only linearly
    restarts: int = 2  # of σ and the memory of curvature, after a stall
    window: int = 3  # a step is accepted against the worst of this many values of f
    forcing: float | None = 0.25  # Lanczos stops at a relative residual of at most this
    smoothing: bool = True  # the step of least residual may meet that, before the Newton step does
    safeguards: bool = True  # the defences against rounding error and wasted work

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, Real) and (value is not None or field.type in (float, int)):
                raise TypeError(f"{field.name} must be a number, not {value!r}")
        fraction = "between 0 and 1"
        for name, valid, wanted in [
            ("kappa_c", 1 <= self.kappa_c < math.inf, "at least 1"),
            ("kappa_theta", 0 <= self.kappa_theta < math.inf, "at least 0"),
            # Beyond 1/√2, no vector meets the conditions of the Lanczos curvature step.
            ("theta", 0 < self.theta <= math.sqrt(0.5), "above 0 and at most 1/√2"),
            ("vartheta", self.vartheta >= 1, "at least 1"),
            ("gamma_1", 0 < self.gamma_1 < 1, fraction),
            ("gamma_2", 1 < self.gamma_2 < math.inf, "above 1"),
            ("eta_1", 0 < self.eta_1 <= self.eta_2, "above 0 and at most eta_2"),
            ("eta_2", self.eta_2 < 1, "below 1"),
            ("sigma_min", 0 < self.sigma_min < math.inf, "positive"),
            ("first_step", self.first_step is None or 0 < self.first_step < math.inf, "positive"),
            ("gamma_0", self.gamma_0 is None or 0 < self.gamma_0 < 1, fraction),
            ("shrink", self.shrink is None or 0 < self.shrink < 1, fraction),
            ("caution", self.caution is None or self.caution > 1, "above 1"),
            ("overshoot", 1 <= self.overshoot < math.inf, "at least 1"),
            ("restarts", isinstance(self.restarts, int) and self.restarts >= 0, "a whole number"),
            ("window", isinstance(self.window, int) and self.window >= 1, "a positive integer"),
            ("forcing", self.forcing is None or 0 < self.forcing < 1, fraction),
        ]:
            if not valid:
                raise ValueError(f"{name} must be {wanted}, not {getattr(self, name)!r}")

    @classmethod
    def paper(cls) -> "Parameters":
        """Return the published constants, with nothing added."""
        return cls(
            kappa_c=1e3,
            kappa_theta=1.0,
            theta=0.5,
            vartheta=1e4,
            gamma_1=0.5,
            gamma_2=10.0,
            eta_1=1e-4,
            eta_2=0.95,
            sigma_min=1e-8,
            first_step=None,
            gamma_0=None,
            shrink=None,
            caution=None,
            overshoot=1.0,
            extrapolate=False,
            restarts=0,
            window=1,
            forcing=None,
            smoothing=False,
            safeguards=False,
        )


PRESETS = {"default": Parameters(), "paper": Parameters.paper()}
