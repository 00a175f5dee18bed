"""What is known, and what is solved next."""
