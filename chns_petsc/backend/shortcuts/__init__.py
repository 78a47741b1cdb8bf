"""Shorter ways through Numba's compiler, for functions that allocate nothing.

They build on its private parts. Where one fails, Numba's own way is taken, which only costs time.
"""
