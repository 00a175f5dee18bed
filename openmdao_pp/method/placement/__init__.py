"""Where the points should be."""
