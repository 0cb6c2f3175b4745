"""What every solver of the damped linear problem offers."""

from typing import Protocol

from ...kernels.jit import Array


class System(Protocol):
    """J at one point, with a scale D for its columns. Each method works on the columns that the
    mask `free` selects, or on all if it is None, and gives zeros for the others."""

    is_direct: bool  # whether another shift costs next to nothing

    def step(self, b: Array, shift: float, free: Array | None) -> Array:
        """Return the s that minimises ‖Js + b‖² + shift·‖Ds‖², perhaps inexactly."""

    def second_order_term(self, s: Array) -> float:
        """Return sᵀSs, if the last step was for JᵀJ + S in place of JᵀJ, and zero otherwise."""

    def undamped_step(self, b: Array, free: Array | None) -> tuple[Array, bool]:
        """Return the s that minimises ‖Js + b‖, and whether no direction had to be left out."""

    def solve(self, v: Array, shift: float, free: Array | None) -> Array:
        """Return (JᵀJ + shift·D²)⁻¹v."""

    def first_shift(self, length: float, b: Array, free: Array | None) -> float:
        """Return the shift to start from. If it is cheap to ensure, ‖Ds‖ is at most `length`."""

    def shift_for(self, length: float, b: Array, shift: float, free: Array | None) -> float:
        """Return a shift, from this one upwards, at which ‖Ds‖ is about `length`."""
