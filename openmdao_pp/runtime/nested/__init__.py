"""The nested Problem and its drivers."""
