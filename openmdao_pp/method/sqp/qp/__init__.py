"""Convex quadratic programs. `program.Program` is the interface to the dense and the sparse method."""
