"""Even points on a front of two objectives."""
