"""Stretched grids, and a box that follows."""
