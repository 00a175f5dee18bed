"""Whether the result is what was asked for."""
