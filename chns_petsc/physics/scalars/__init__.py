"""Scalars that the flow transports, such as heat and solutes."""
