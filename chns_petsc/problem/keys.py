"""The names that a case may use."""

FORMAT_VERSION = 1

AXES = "xyz"
SIDE_KEYS = ("type", "velocity", "contact_angle")
SECTIONS = {
    "domain": ("size", "cells", "origin"),
    "boundary": tuple(axis + end for axis in AXES for end in ("", "_min", "_max")),
    "physics": (
        "epsilon",
        "mobility",
        "mobility_model",
        "surface_tension",
        "capillarity",
        "density",
        "viscosity",
        "gravity",
        "flow",
    ),
    "initial": ("phi", "drops", "file", "velocity", "noise", "seed", "mean"),
    "forcing": ("velocity", "phi"),
    "time": ("dt", "end", "adaptive", "tolerance", "dt_min", "dt_max", "steady_tolerance"),
    "output": (
        "fields_every",
        "fields_at",
        "fields_per_decade",
        "checkpoint_every",
        "checkpoint_wall_time",
        "fields",
        "precision",
        "compression",
        "probes",
    ),
    "solver": ("preset", "options"),
}
TOP_KEYS = ("format_version", "name", "from_python", "parameters", *SECTIONS)
DOTTED_KEYS = tuple(f"{section}.{key}" for section, keys in SECTIONS.items() for key in keys)

# A case gives at most one key of each group.
ALTERNATIVES = {
    "physics": ("surface_tension", "capillarity"),
    "initial": ("phi", "drops", "file"),
    "output": ("fields_every", "fields_at", "fields_per_decade"),
}
# What a script can supply in place of the case.
PYTHON_PARTS = ("initial.phi", "initial.velocity", "forcing.phi", "forcing.velocity")
