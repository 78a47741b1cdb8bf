"""Benchmarks of single-phase flow."""
