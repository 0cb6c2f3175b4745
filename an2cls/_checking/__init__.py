"""Tests of the user's derivatives against differences. The solver knows nothing of them."""
