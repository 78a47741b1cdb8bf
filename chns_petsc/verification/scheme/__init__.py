"""The discretisation: its orders of convergence, its energy law and its step controller."""
