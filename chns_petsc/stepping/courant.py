"""The longest step of a flow that open sides drive. They feed it energy, so the law no longer bounds its ripples."""

from chns_petsc.case import Case

AIM = 0.8  # of the limit, for steps that choose themselves


def limit(case: Case) -> float:
    """The Courant number up to which noise on a uniform φ was seen not to grow."""
    if case.scheme.high_resolution:
        return 5.0
    return 0.5 if case.physics.mobility_model == "constant" else 0.25


def warning(case: Case, courant: float, step: int, dt: float) -> str | None:
    if courant <= limit(case):
        return None
    longest = f"{dt * limit(case) / courant:.2g}"
    cure = f"a time.dt_min below {longest}" if case.time.adaptive else f'a time.dt below {longest}, or time.dt = "auto"'
    return (
        f"the flow crosses {courant:.2g} cells in step {step}. With open sides, ripples in phi may grow above "
        f"{limit(case):g}; use {cure}"
    )
