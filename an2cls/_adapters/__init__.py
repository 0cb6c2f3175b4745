"""Derivatives from JAX and PyTorch. The solver knows nothing of them."""
