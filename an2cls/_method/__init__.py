"""The method: the loop, the paper's rules, the departures from them, and when to stop."""
