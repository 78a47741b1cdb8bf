"""Benchmarks of spinodal decomposition, without flow."""
