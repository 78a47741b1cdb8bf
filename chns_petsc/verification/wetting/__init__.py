"""Moving contact lines, hysteresis and capillary pressure."""
