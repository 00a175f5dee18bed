"""Checkpoints, resuming, starts and recording."""
