"""Linear algebra: where vectors live, one form for operators, and factorisations."""
