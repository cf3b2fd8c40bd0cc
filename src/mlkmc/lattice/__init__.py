"""Sites, bonds, symmetry and patterns. Nothing here knows an energy."""
