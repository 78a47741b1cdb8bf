"""Inertia and convection, and the kinetic energy."""
