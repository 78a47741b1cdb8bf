"""What is measured beside the energy budget: regions, drops, forces, probes and flows through the sides."""
