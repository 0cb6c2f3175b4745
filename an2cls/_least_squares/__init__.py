"""Least squares on the loop of `_method`: a source of the gradient, a model, and its test."""
