"""Scalars on the interface, and their exchange with the fluids."""
