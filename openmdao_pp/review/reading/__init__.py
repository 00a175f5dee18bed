"""From a stored file to a front, or to designs to start from."""
