"""Solvers side by side on the CUTEst problems. docs/benchmarks.md has the rules."""
