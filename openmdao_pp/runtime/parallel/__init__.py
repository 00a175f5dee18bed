"""Sharing the work among forked workers or MPI processes."""
