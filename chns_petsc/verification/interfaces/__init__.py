"""How nearly the default interface behaves as a sharp one."""
