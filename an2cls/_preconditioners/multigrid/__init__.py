"""The parts of M="amg": smoothed aggregation, after Vaněk, Mandel and Brezina (1996)."""
