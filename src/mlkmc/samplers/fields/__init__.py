"""The ways to know the field at a site."""
