"""Benchmarks of an2cls, and the problems and measurements they share."""
