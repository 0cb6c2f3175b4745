"""What every room may use: statuses, checks of arguments, optional imports, stored memory."""
