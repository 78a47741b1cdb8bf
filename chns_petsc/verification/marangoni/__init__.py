"""Tensions that vary with a temperature or a surfactant."""
