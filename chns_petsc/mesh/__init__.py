"""The axes, one rank's block of cells, its ghost exchange, and the discrete operators."""
