"""Each control law, and the algebra of their designs."""
