"""The contact angles of walls and solids."""
