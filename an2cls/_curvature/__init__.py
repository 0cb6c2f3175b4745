"""Measures the curvature of f along conjugate directions, and from it the Newton decrement."""
