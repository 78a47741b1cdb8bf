"""A surfactant's transport, its adsorption and its effect on drops."""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx

from chns_petsc.verification.check import Request, Run, case_file, check
from chns_petsc.verification.findings import at_most, shown, within
from chns_petsc.verification.marangoni.thermocapillary import mean_speed
from chns_petsc.verification.measures import cell_centres, crossings
from chns_petsc.verification.report import Panel, Report


def _extension(rate: float) -> dict[str, Any]:
    """The keys of the flow (rate / 2) (−x, 2 y)."""
    velocity = [f"-{rate / 2} * x", f"{rate} * y"]
    side = {"type": "inflow", "velocity": velocity, "phi": -1}
    return {"boundary.x_max": side, "boundary.y_max": side, "initial.velocity": velocity}


def _on_interface(run: Run) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and Γ where φ changes sign, in the order of the angle from the axis."""
    from scipy.interpolate import interpn

    centres = cell_centres(run.case)
    points = np.concatenate([crossings(run.fields["phi"], centres, axis) for axis in (0, 1)])
    points = points[np.argsort(np.arctan2(*points.T))]
    return *points.T, interpn(centres, run.fields["Gamma"].T, points)


@check("surfactant-diffusion", "2 s", "cells in the radius")
def diffusion(request: Request) -> Report:
    """The second mode of a surfactant decays on a sphere as exp(−6 D t / R²)."""
    scalar = {"scalars.Gamma.initial": "1 + 0.25 * (3 * y^2 / (x^2 + y^2) - 1)", "scalars.Gamma.diffusivity": 1 / 6}
    run = request.run(request.announce(case_file("coated_drop", scalar, n=request.size(16, 16))), "phi", "Gamma")
    x, y, ours = _on_interface(run)
    mode, angle = 0.25 * (3 * y**2 / (x**2 + y**2) - 1), np.degrees(np.arctan2(x, y))
    findings = [within("amplitude at 6 D t = 1", np.polyfit(mode, ours, 1)[0], math.exp(-1), 0.02)]
    findings.append(at_most("drift of the total", np.ptp(run.rows["Gamma_total"]) / run.rows["Gamma_total"][0], 1e-12))
    findings.append(within("total", run.rows["Gamma_total"][0], 2 * math.pi, 0.02))
    return Report(findings, [Panel("angle", "Gamma", {"ours": (angle, ours)}, (angle, 1 + mode / math.e))])


@check("surfactant-dilution", "2 s", "cells in the radius")
def dilution(request: Request) -> Report:
    """A surfactant that doesn't diffuse is diluted as a flow stretches a drop without tension into a spheroid."""
    end = 0.2 if request.small else 0.5
    changes = _extension(1.0) | {"physics.surface_tension": 1e-6, "time.end": end}
    run = request.run(
        request.announce(case_file("coated_drop", changes, n=request.size(32, 16), reach=2.0)), "phi", "Gamma"
    )
    x, y, ours = _on_interface(run)
    # An element of area with the first normal N grows by |F⁻ᵀ N|, for the deformation F = diag(e^(−t / 2), e^t).
    exact, angle = 1 / np.hypot(x * math.exp(end), y * math.exp(-2 * end)), np.degrees(np.arctan2(x, y))
    findings = [at_most("largest relative error", abs(ours / exact - 1).max(), 0.02, ".2%")]
    findings.append(at_most("drift of the total", np.ptp(run.rows["Gamma_total"]) / run.rows["Gamma_total"][0], 1e-12))
    return Report(findings, [Panel("angle", "Gamma", {"ours": (angle, ours)}, (angle, exact))])


@check("langmuir", "5 s", "cells in the radius")
def langmuir(request: Request) -> Report:
    """A clean drop adsorbs to Langmuir's equilibrium, and its Laplace pressure falls with its tension."""
    dissolved = {"name": "c", "initial": 1.5, "diffusivity": 20.0, "boundary": {"x_max": {"value": 1.5}}}
    exchange = {"with": "c", "rate": "2 * c * (1 - Gamma) - Gamma"}
    adsorbed = {"name": "Gamma", "on": "interface", "initial": 0.0, "diffusivity": 0.1, "exchange": exchange}
    changes = {
        "scalars": [dissolved, adsorbed],
        "physics.surface_tension": "1 + 0.25 * log(1 - Gamma)",
        "time.end": 5.0,
    }
    run = request.run(request.announce(case_file("coated_drop", changes, n=request.size(16, 12))), "pressure")
    rows, pressure = run.rows, run.fields["pressure"]
    findings = [within(f"Gamma_{end}", rows[f"Gamma_{end}"][-1], 0.75, 0.02) for end in ("min", "max")]
    findings.append(
        within("Laplace pressure", pressure[0, 0] - pressure[-1, -1], 2 * (1 + 0.25 * math.log(0.25)), 0.02)
    )
    return Report(findings, [Panel("time", "Gamma", {"ours": (rows["time"], rows["Gamma_max"])}, 0.75)])


@check("ward-tordai", "2 s", "cells in the depth of adsorption")
def ward_tordai(request: Request) -> Report:
    """Diffusion feeds a clean surface as Ward and Tordai found."""
    rows = request.run(request.announce(case_file("flat_surface", n=request.size(32, 32)))).rows
    time, ours, both = rows["time"], rows["Gamma_max"], rows["Gamma_total"] + rows["c_total"]
    findings = [
        within(f"Gamma at t = {it:g}", float(np.interp(it, time, ours)), 1 - erfcx(it**0.5), 0.05)
        for it in (0.1, 0.5, 1, 4)
    ]
    findings.append(at_most("drift of the two totals' sum", np.ptp(both) / both[0], 1e-12))
    return Report(findings, [Panel("time", "Gamma", {"ours": (time, ours)}, (time, 1 - erfcx(np.sqrt(time))))])


def speed_in_tube(ratio: float, radius: float) -> float:
    """Of a drop with this ratio of viscosities, in Δρ g R² / η: Hadamard's, with Haberman and Sayre's wall factor."""
    wall = 1 - 0.7017 * (2 + 3 * ratio) / (1 + ratio) / radius + 2.0865 * ratio / (1 + ratio) / radius**3
    return 2 / 3 * (1 + ratio) / (2 + 3 * ratio) * wall


@check("levich", "10 s", "cells in the radius")
def levich(request: Request) -> Report:
    """A surfactant slows a rising drop as Levich found, from a clean drop's speed to nearly a solid sphere's."""
    findings, curves, expected = [], {}, []
    for elasticity, diffusivity in [(0.6, 0.2)] if request.small else [(0.0, 0.2), (0.2, 0.2), (0.6, 0.04)]:
        case = case_file("slowed_drop", n=request.size(24, 12), elasticity=elasticity, diffusivity=diffusivity)
        run = request.run(request.announce(case))
        rows, added = run.rows, elasticity / (3 * diffusivity)
        expected.append(case.parameters["lift"] * speed_in_tube(0.1 + added, case.domain.size[0]))
        findings.append(within(f"E R / 3 η D = {added:.3g}: speed", mean_speed(run), expected[-1], 0.05))
        findings.append(shown("spread of Gamma", rows["Gamma_max"][-1] - rows["Gamma_min"][-1]))
        curves[f"{added:.3g}"] = rows["time"], rows["plus_velocity_y"]
    return Report(findings, [Panel("time", "speed", curves, *expected)])


@check("surfactant-extension", "4 s", "cells in the radius")
def extension(request: Request) -> Report:
    """A surfactant raises the deformation of a drop in an extensional flow."""
    findings, curves, expected, rate, ratio, diffusivity = [], {}, [], 0.01, 0.1, 0.1
    for elasticity in (0.5,) if request.small else (0.0, 0.5):
        changes = _extension(rate) | {"physics.surface_tension": f"1 - {elasticity} * (Gamma - 1)", "time.end": 15.0}
        changes |= {"physics.viscosity.plus": ratio, "scalars.Gamma.diffusivity": diffusivity}
        run = request.run(request.announce(case_file("coated_drop", changes, n=request.size(24, 16))), "phi", "Gamma")
        x, y, _ = _on_interface(run)
        radius, stiffness = np.hypot(x, y), elasticity / diffusivity
        rise, waist = np.polyfit((y / radius) ** 2, radius, 1)
        exact = 15 / 32 * rate * (16 + 19 * ratio + 4 * stiffness) / (5 + 5 * ratio + stiffness)
        findings.append(within(f"E R / η D = {stiffness:g}: deformation", rise / (rise + 2 * waist), exact, 0.05))
        curves[f"{stiffness:g}"] = (y / radius) ** 2, radius
        expected.append(([0.0, 1.0], [1 - 2 * exact / 3, 1 + 4 * exact / 3]))
    return Report(findings, [Panel("cos² of the angle", "radius", curves, *expected)])
