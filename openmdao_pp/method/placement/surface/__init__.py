"""Even points on a front of three or more objectives."""
