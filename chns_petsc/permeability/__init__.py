"""The permeability of a sample, from the steady Stokes flow in its pores alone."""
