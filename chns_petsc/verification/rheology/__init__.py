"""Fluids that are not Newtonian."""
