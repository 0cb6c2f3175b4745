"""Benchmarks that CI runs and holds to the record. Each takes seconds."""
