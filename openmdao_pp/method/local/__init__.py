"""What the Jacobians say near one design."""
