"""A box that follows one fluid: its motion, and the forces that come with it."""
