"""The Hessian of the Lagrangian, fitted to nearby Jacobians. `interface.Curvature` is what the SQP sees."""
