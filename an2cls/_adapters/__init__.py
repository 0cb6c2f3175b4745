"""Derivatives from JAX and PyTorch. The solver sees them only as functions."""
