"""Pictures and comparisons, made from stored results alone."""
