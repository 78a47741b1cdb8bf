"""Benchmarks of drops, bubbles, waves and menisci."""
