"""Arguments in, result out: minimize, Solver, options, SciPy's spellings, progress and plots."""
