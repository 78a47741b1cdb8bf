"""Keeping drops from dissolving: a field of Lagrange multipliers, or a shift at the start."""
