"""The files of a run, and reading them back. Nothing stored depends on the number of ranks."""
