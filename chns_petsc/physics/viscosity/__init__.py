"""The viscous stress, the mixing of two viscosities, and their dissipation."""
