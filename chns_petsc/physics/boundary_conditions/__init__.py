"""The conditions on the box's sides. Each sets its ghost values, adds its terms and books its power."""
