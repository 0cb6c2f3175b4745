"""Tests of the user's derivatives against differences. The solver does not import them."""
