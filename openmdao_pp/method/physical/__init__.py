"""What the paper says: class functions, cones, and what a subproblem minimises."""
