"""The only code that calls the user: derivatives, precision, limits and the domain."""
