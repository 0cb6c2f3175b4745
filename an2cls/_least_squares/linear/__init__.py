"""Solvers for the damped linear problem of a Levenberg-Marquardt step."""
