"""A run's State, its file, and the migrations from earlier formats."""
