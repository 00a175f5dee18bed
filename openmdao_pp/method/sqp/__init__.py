"""Sequential quadratic programming: where the minimum of one subproblem is."""
