"""A plan in words: the report that `tp-hdg check` prints, and its warnings."""

import math

from ..stepping.tableaus import TABLEAUS
from .cost import gigabytes
from .plan import Plan
from .resolution import points_needed
from .time_error import POOR_TIME_ERROR, step_for


def _name(plan: Plan, material: int) -> str:
    return plan.case.material[material].name or f"material[{material + 1}]"


def warnings(plan: Plan) -> list[str]:
    """Collective."""
    found, needed = [], points_needed(plan.spaces.degree)
    shear = {wave.material: wave.speed for wave in plan.waves if wave.wave == "S"}
    for wave in {w.material: w for w in plan.waves if w.speed > 100 * shear[w.material]}.values():
        found.append(
            f"in {_name(plan, wave.material)} the {wave.wave} wave runs at {wave.speed:.3g}, over 100 times "
            "the shear speed. Check a0 and c0: the paper's own table has them swapped."
        )
    coarse = [wave for wave in plan.resolution if wave.travels and wave.points < needed]
    for wave in {w.material: w for w in sorted(coarse, key=lambda w: -w.points)}.values():
        density = wave.points / (plan.spaces.degree + 1)
        degree = next((k for k in range(11) if density * (k + 1) >= points_needed(k)), None)
        found.append(
            f"the {wave.wave} wave in {_name(plan, wave.material)} has {wave.points:.2g} points a wavelength, "
            f"and needs {needed}. Cells {math.ceil(10 * needed / wave.points) / 10:g} times smaller would serve"
            + (f", or degree {degree}." if degree else ".")
        )
    if (error := plan.time_error or 0) > max(POOR_TIME_ERROR, plan.case.time.accuracy):
        steps = (f"{step_for(0.01, plan.pulses, tableau):g} with {name}" for name, tableau in TABLEAUS.items())
        found.append(f"the time step's phase error may reach {error:.0%}. For 1%, use a step of {' or '.join(steps)}.")
    if late := [t for t in plan.case.output.snapshot_times if round(t / plan.step) > plan.steps]:
        found.append(f"snapshot_times has {late[0]:g}, which is after the end.")
    return found


def describe(plan: Plan, groups: bool = False) -> str:
    """Collective. A report for people. With `groups`, it lists the mesh's regions and boundaries."""
    domain, spaces, case = plan.domain, plan.spaces, plan.case
    lines = [
        f"Mesh      {domain.total:,} {spaces.cell} cells of order {spaces.order}, on {plan.comm.size} rank(s)",
        f"Method    {case.physics}, {spaces.scheme} scheme, degree {spaces.degree}",
        f"Unknowns  {domain.total * spaces.size:,} in cells, {plan.size.trace_unknowns:,} on facets",
        f"Solver    {plan.estimate.solver}, about {gigabytes(plan.estimate.memory)} of memory",
        f"Time      {plan.steps:,} steps of {plan.step:g} by {case.time.integrator}"
        + ("" if plan.time_error is None else f", phase error up to {100 * plan.time_error:.2g}%"),
    ]
    if groups:
        outer = {key: facets[domain.exterior.flat[facets]] for key, facets in domain.sides.items()}
        for title, members in (("Regions", domain.regions), ("Boundary", outer)):
            sizes = {key: plan.comm.allreduce(len(entries)) for key, entries in members.items()}
            listed = ", ".join(f"{key!r} ({size or 'interior'})" for key, size in sizes.items())
            lines.append(f"{title:10}{listed or 'none'}")
        lines.append(f"Receivers {len(plan.stations)}")
    points = {(wave.material, wave.wave): wave for wave in plan.resolution}
    at = f"speed at frequency {plan.frequency:.3g}, and points a wavelength" if plan.frequency else "speed"
    lines.append(f"Waves     {at}")
    for material in dict.fromkeys(wave.material for wave in plan.waves):
        waves = [(wave, points.get((material, wave.wave))) for wave in plan.waves if wave.material == material]
        entries = [
            f"{wave.wave} {wave.speed:.4g}"
            + (f" ({fine.points:.3g}{', diffusive' * (not fine.travels)})" if fine else "")
            for wave, fine in waves
        ]
        lines.append(f"  {_name(plan, material)}: {', '.join(entries)}")
    lines += [f"Note: {note}" for note in plan.notes] + [f"Warning: {text}" for text in warnings(plan)]
    return "\n".join(lines)
