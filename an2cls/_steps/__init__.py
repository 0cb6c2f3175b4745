"""The paper's Stepcomp: a file for each kind of step, and the one place that chooses among them."""
