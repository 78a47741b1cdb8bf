"""The volume, the surface and the moments of the region φ > 0."""
