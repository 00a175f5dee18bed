"""What is being solved, and in what scale."""
