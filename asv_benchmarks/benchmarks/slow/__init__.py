"""Benchmarks at full size, for a quiet machine. Each takes minutes."""
