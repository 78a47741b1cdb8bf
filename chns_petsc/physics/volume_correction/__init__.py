"""A Lagrange multiplier that keeps drops from dissolving."""
