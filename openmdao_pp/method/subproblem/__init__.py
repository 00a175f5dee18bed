"""Where one cone meets the front."""
