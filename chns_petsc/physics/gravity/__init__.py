"""Gravity, as a force or as a potential."""
