"""A report's figures as tables of plain text. The first cell of a row names it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from femreflector.formats.report_file import Report
from femreflector.layouts.hull_gaps import between
from femreflector.report.wording import (
    angle,
    concave_radius,
    emitter_name,
    envelope,
    error_size,
    model,
    noun,
    number,
    numbers,
    passing,
    percent,
)
from femreflector.tolerancing.tolerances import RAYS, few_rays, ranges

_BUDGETED = ("misplaced", "pointing", "divergence")


class Table(NamedTuple):
    rows: list[tuple[str, ...]]
    head: tuple[str, ...] = ()


def delivered_table(report: Report) -> Table:
    light = report["delivered"]
    units = report["units"]
    rows: list[tuple[str, ...]] = [
        ("Calculated with", model(report, light)),
        ("Plane at", number(light["distance"], units, 4)),
        ("Misplaced", percent(light["misplaced"])),
        ("Noise of the calculation in that", percent(light["noise"])),
        ("On the target", percent(light["on_target"])),
        ("Uniformity: least over mean", number(light["uniformity"])),
        ("Ripple, RMS", percent(light["ripple"])),
        ("Edge width, 10% to 90%", number(light["edge_width"], units, 2)),
        ("Flatness factor (ISO 13694)", number(light["flatness_factor"])),
        ("Beam uniformity (ISO 13694)", number(light["beam_uniformity"])),
        ("Edge steepness (ISO 13694)", number(light["edge_steepness"])),
    ]
    rows.append(("Divergence, RMS", angle(light.get("divergence"))))
    if "peak" in light:
        rows.insert(7, ("Peak of the ripple", percent(light["peak"])))
    if light["blur"]:
        rows.append(("Smallest detail that this source can draw", number(light["blur"], units, 2)))
    if light["wavefront"] is not None:
        rows.append(("Wavefront error, RMS", number(light["wavefront"], "waves", 2)))
    return Table(rows)


def trace_table(report: Report, name: str) -> Table:
    trace = report[name]
    units = report["units"]
    rows: list[tuple[str, ...]] = [
        ("Source", emitter_name(trace["emitter"], units)),
        ("Plane at", number(trace["distance"], units, 4)),
        ("Rays", f"{trace['rays']:,}"),
        (f"Misplaced, on {trace['bins']} × {trace['bins']} bins", percent(trace["misplaced"])),
        ("Noise of the trace in that", percent(trace["noise"])),
        ("Lost", percent(trace["lost"])),
        ("Stray, past 1 mrad", percent(trace["stray"])),
        ("Obstructed", percent(trace["obstructed"])),
        ("Tilt of these rays off the beam's axis, RMS", angle(trace["tilt"])),
        ("Divergence of these rays, RMS", angle(trace["divergence"])),
        ("Spread of the path, RMS", number(trace["path_spread"], units, 2)),
    ]
    if waves := trace["diffraction"]:
        rows += [
            (f"Path error at {waves['wavelength']:g} nm", number(waves["path_waves"], "waves", 2)),
            ("Finest detail that diffraction leaves", number(waves["blur"], units, 2)),
        ]
    return Table(rows)


def light_table(report: Report) -> Table:
    source = report["source"]
    efficiency = report["efficiency"]
    reflectance = efficiency["reflectance"]
    each = "taken as 1" if reflectance is None else f"{reflectance:.3g}"
    rows: list[tuple[str, ...]] = [
        ("Share of the source's flux caught", percent(source["share"])),
        (f"{passing(report).capitalize()} of each {noun(report)}", each),
        ("On the target, of the caught flux", percent(efficiency["of_caught"])),
        ("On the target, of the source's flux", percent(efficiency["of_source"])),
    ]
    if source["flux"] is not None:
        rows += [
            ("Flux caught", number(source["flux"], source["unit"])),
            ("Flux on the target", number(efficiency["flux"], source["unit"])),
            ("Peak irradiance", number(efficiency["peak_irradiance"], report["delivered"]["unit"])),
        ]
    return Table(rows)


def solver_table(report: Report) -> Table:
    solver = report["solver"]
    creased = "yes" if solver["creased"] else "no"
    rows: list[tuple[str, ...]] = [
        ("Converged", "yes" if solver["converged"] else "no"),
        ("Method", f"{solver['method']}, degree {solver['degree']}"),
        ("Mesh", f"{solver['nodes']:,} nodes on the {solver['side']}"),
        ("Iterations", f"{solver['iterations']:,}"),
        ("Misplaced, as the solver estimates", percent(solver["estimated_misplaced"])),
        (f"{noun(report).capitalize()} 1 is creased by dark parts", creased),
        ("Time", f"{report['seconds']['solve']:.1f} s"),
    ]
    return Table(rows)


def clearance_table(report: Report) -> Table:
    clearance = report.get("clearance", {})
    units = report["units"]
    rows: list[tuple[str, ...]] = []
    for name, gap in clearance.get("gaps", {}).items():
        rows.append((f"Between {between(name, noun(report))}", number(gap, units)))
    if radius := clearance.get("keep_out"):
        rows.append(("The source counts as a sphere of radius", number(radius, units)))
    if "working_distance" in report:
        rows.append(("Working distance", number(report["working_distance"], units)))
    if "envelope" in report:
        rows.append(("Envelope", envelope(report)))
    if "chosen" in (layout := report.get("layout", {})):
        rows += [("The program chose", layout["chosen"]), ("Why", layout["why"])]
    return Table(rows)


def shop_table(report: Report) -> Table:
    units = report["units"]

    def length(key: str) -> Callable[[Report], str]:
        return lambda mirror: "" if mirror.get(key) is None else number(mirror[key], units)

    def radius(mirror: Report) -> str:
        return number(found, units) if (found := concave_radius(mirror)) else "nowhere concave"

    def conic(mirror: Report) -> str:
        if (found := mirror["conic"]) is None:
            return "a plane"
        constant = number(found["conic_constant"], "", 4)
        return f"R = {number(found['radius'], units, 5)}, k = {constant}"

    def placing(key: str, unit: str) -> Callable[[Report], str]:
        return lambda m: numbers([round(value, 7) + 0 for value in m[key].values()], ", ", unit, 6)

    held = "flange" if "lens" in report["problem"] else "solid"
    cells: dict[str, Callable[[Report], str]] = {
        "Lit aperture": lambda mirror: numbers(mirror["aperture"], " × ", units, 4),
        "Sag": lambda mirror: numbers(mirror["sag"], " to ", units),
        "Steepest slope": lambda mirror: number(mirror["steepest_slope"]) + "°",
        "Smallest concave radius": radius,
        "Angle of incidence": lambda mirror: numbers(mirror["incidence"], "° to ") + "°",
        "Best-fitting conic": conic,
        "Departure, peak to valley": length("departure_peak_to_valley"),
        "Departure, RMS": length("departure_rms"),
        "Decentre x, y, z": placing("decenter", units),
        "Tilt about x, y, z": placing("tilt", "deg"),
        f"Thickness of the {held}": length("thickness"),
        "Margin of the solid": length("margin"),
    }
    rows = [(name, *map(cell, report.get("mirrors", ()))) for name, cell in cells.items()]
    names = (f"{noun(report).capitalize()} {k}" for k in (1, 2))
    return Table([row for row in rows if any(row[1:])], ("", *names))


def exports_table(report: Report) -> Table:
    """Smooth exports are traced from their files. The meshes are what the design's trace used."""
    rows: list[tuple[str, ...]] = []
    for name, export in report["exports"].items():
        traced = report["trace"] if name == "vtu" else export
        if name == "vtu" and "stated_source" in report:
            traced = traced | {"misplaced": report["stated_source"]["misplaced"]}
        figures = [percent(traced[key]) for key in ("misplaced", "stray") if key in traced]
        rows.append((name, *(figures or ["not traced", ""]), ", ".join(export["files"])))
    return Table(rows, ("Format", "Misplaced", "Stray", "Files"))


def budget_table(report: Report) -> Table:
    found = report["tolerances"]
    budget = found["budget"]
    rows: list[tuple[str, ...]] = [
        ("Source", emitter_name(found["emitter"], report["units"])),
        ("Misplaced flux may grow by", percent(budget["misplaced"])),
        ("Pointing may change by", angle(budget["pointing"])),
        ("Divergence may grow by", f"{angle(budget['divergence'])}, in quadrature"),
    ]
    if found["passed"] is not None:
        share = f"{found['passed']:.0%} ± {found['passed_error']:.0%}"
        sample = f"{found['samples']:,} random systems, seed {found['seed']}"
        rows.append(("Yield, with all errors at once", f"{share} of {sample}"))
        rows.append(("Ranges drawn for that", ranges(found["sensitivities"], report["units"])))
    if found["rays"] < RAYS:
        rows.append(("Note", few_rays(found["rays"])))
    if found.get("advice"):
        rows.append(("Can it be made?", found["advice"]))
    if parts := found.get("compensate"):
        rows.append(("Compensated by", " and ".join(parts)))
    for name, size in found.get("travel", {}).items():
        rows.append((f"Travel of {name}", f"± {error_size(report, name.split()[-2], size)}"))
    for name, size in found.get("resolution", {}).items():
        step = error_size(report, name.split()[-2], size)
        rows.append((f"Setting of {name}, as the only error", f"± {step}"))
    return Table(rows)


def costs_table(report: Report) -> Table:
    """The errors of the built system, with the costliest first."""
    rows: list[tuple[str, ...]] = [
        (
            f"{error['part'].capitalize()}, {error_name(error)}",
            f"± {error_size(report, error['motion'], error['size'])}",
            percent(error["misplaced"]),
        )
        for error in report["as_built"]["errors"]
        if error["size"]
    ]
    return Table(rows, ("Error", "Range", "Flux that it moves alone, after adjustment"))


def error_name(error: Report) -> str:
    return f"{error['motion']} {error['axis']}"


def sensitivity_table(report: Report) -> Table:
    """Each error alone: the largest within the budget, and what it adds there."""
    rows: list[tuple[str, ...]] = []
    for error in report["tolerances"]["sensitivities"]:
        size = partial(error_size, report, error["motion"])
        name = f"{error['part'].capitalize()}, {error_name(error)}"
        limit = error["limit"]
        misplaced, *angles = ((error[key] or 0) * limit for key in _BUDGETED)
        added = percent(misplaced), *(angle(round(value, 6)) for value in angles)
        cause = error["limited_by"] or "nothing"
        rows.append((name, size(limit), cause, *added, f"± {size(error['spread'])}"))
    head = "Error, alone", "Limit", "Set by", "Misplaced", "Pointing", "Divergence", "In the yield"
    return Table(rows, head)
