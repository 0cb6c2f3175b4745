"""Solvers side by side on the CUTEst problems. docs/cutest.md has the rules and the commands."""
