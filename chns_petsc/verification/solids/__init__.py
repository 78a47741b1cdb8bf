"""Benchmarks with immersed solids: drag, wetting, a throat and a T-junction."""
