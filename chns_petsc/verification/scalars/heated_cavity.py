"""Natural convection in a square cavity: G. de Vahl Davis, Int. J. Numer. Meth. Fluids 3 (1983) 249."""

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import within
from chns_petsc.verification.report import Panel, Report

NUSSELT = {1e3: 1.118, 1e5: 4.519}  # by Rayleigh number


@check("heated-cavity", "4 s", "cells across")
def cavity(request: Request) -> Report:
    """The Nusselt number of de Vahl Davis's heated cavity."""
    rayleigh = 1e3 if request.small else 1e5
    run = request.run(case_file("heated_cavity", n=request.size(96, 24), Ra=rayleigh))
    hot, cold = run.rows["T_x_min_flux"], -run.rows["T_x_max_flux"]
    findings = [
        run.steadiness(f"Ra = {rayleigh:g}"),
        within("Nusselt number of the hot wall", hot[-1], NUSSELT[rayleigh], 0.01),
    ]
    findings.append(within("that of the cold wall", cold[-1], hot[-1], 0.001))
    return Report(
        findings, [Panel("time", "Nusselt number", {"ours": (run.rows["time"][1:], hot[1:])}, NUSSELT[rayleigh])]
    )
