"""The equations. Each piece of physics has a package: its kernels, its coefficients and its terms of the law."""
