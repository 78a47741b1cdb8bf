"""Heat and solutes."""
