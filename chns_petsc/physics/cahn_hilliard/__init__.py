"""The free energy, the chemical potential, diffusion and the capillary force."""
