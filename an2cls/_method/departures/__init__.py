"""Where the default leaves the paper: a small unit each, with its reason, constants and memory."""
