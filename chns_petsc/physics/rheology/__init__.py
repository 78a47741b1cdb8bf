"""Viscosities that depend on the shear rate, the scalars, the position or the time."""
