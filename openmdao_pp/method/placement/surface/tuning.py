"""The tuning constants of fronts in three or more objectives, in the units of the method's own table."""

BRIDGES = 3  # times that a step toward a missed place is halved
