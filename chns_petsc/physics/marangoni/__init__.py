"""The force of a surface tension that varies."""
