"""Solving subproblems in forked copies of this process."""
