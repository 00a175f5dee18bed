"""Everything that touches a live Problem."""
