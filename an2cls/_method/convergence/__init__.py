"""The test by the Newton decrement. `criterion.py` states it."""
