"""Families of runs: verification, sweeps, convergence and scaling."""
