"""A report's figures as tables of plain text. The first cell of a row names it."""

from typing import NamedTuple

from femreflector.formats.report_file import Report
from femreflector.formats.report_words import (
    creased_face_name,
    is_collimated,
    light_model_name,
    parts_of,
)
from femreflector.layouts.hull_gaps import between
from femreflector.report.wording import (
    angle,
    concave_radius,
    emitter_name,
    envelope,
    error_size,
    number,
    numbers,
    percent,
)
from femreflector.tolerancing.tolerances import RAYS, few_rays_note, ranges

Row = tuple[str, ...]


class Table(NamedTuple):
    rows: list[Row]
    head: Row = ()


def delivered_table(report: Report) -> Table:
    light = report["delivered"]
    units = report["units"]
    rows: list[Row] = [
        ("Calculated with", light_model_name(report)),
        ("Plane at", number(light["distance"], units, digits=4)),
        ("Misplaced", percent(light["misplaced"])),
        ("Noise of the calculation in that", percent(light["noise"])),
        ("On the target", percent(light["on_target"])),
        ("Uniformity: least over mean", number(light["uniformity"])),
        ("Ripple, RMS", percent(light["ripple"])),
    ]
    if "peak" in light:
        rows.append(("Peak above the mean", percent(light["peak"])))
    rows += [
        ("Edge width, 10% to 90%", number(light["edge_width"], units, digits=2)),
        ("Flatness factor (ISO 13694)", number(light["flatness_factor"])),
        ("Beam uniformity (ISO 13694)", number(light["beam_uniformity"])),
        ("Edge steepness (ISO 13694)", number(light["edge_steepness"])),
    ]
    if is_collimated(report):
        rows.append(("Divergence, RMS", angle(light.get("divergence"))))
    if "arrival_angle" in light:
        rows.append(("Arrival angle, for 95% of the light", angle(light["arrival_angle"])))
    if light["blur"]:
        blur = number(light["blur"], units, digits=2)
        rows.append(("Smallest detail that this source can draw", blur))
    if light["wavefront"] is not None:
        rows.append(("Wavefront error, RMS", number(light["wavefront"], "waves", digits=2)))
    return Table(rows)


def trace_table(report: Report, name: str) -> Table:
    """The figures of the report's "trace" or of its "emitter_trace"."""
    trace = report[name]
    units = report["units"]
    rows: list[Row] = [
        ("Source", emitter_name(trace["emitter"], units)),
        ("Plane at", number(trace["distance"], units, digits=4)),
        ("Rays", f"{trace['rays']:,}"),
        (f"Misplaced, on {trace['bins']} × {trace['bins']} bins", percent(trace["misplaced"])),
        ("Noise of the trace in that", percent(trace["noise"])),
        ("Lost", percent(trace["lost"])),
        ("Obstructed", percent(trace["obstructed"])),
    ]
    if is_collimated(report):
        rows += [
            ("Stray, past 1 mrad", percent(trace["stray"])),
            ("Tilt of these rays off the beam's axis, RMS", angle(trace["tilt"])),
            ("Divergence of these rays, RMS", angle(trace["divergence"])),
            ("Spread of the path, RMS", number(trace["path_spread"], units, digits=2)),
        ]
    diffraction = trace["diffraction"]
    if diffraction and is_collimated(report):
        path_error = number(diffraction["path_waves"], "waves", digits=2)
        rows.append((f"Path error at {diffraction['wavelength']:g} nm", path_error))
    if diffraction:
        blur = number(diffraction["blur"], units, digits=2)
        rows.append(("Finest detail that diffraction leaves", blur))
    return Table(rows)


def light_table(report: Report) -> Table:
    parts = parts_of(report)
    source = report["source"]
    efficiency = report["efficiency"]
    reflectance = efficiency["reflectance"]
    per_face = "taken as 1" if reflectance is None else f"{reflectance:.3g}"
    rows: list[Row] = [
        ("Share of the source's flux caught", percent(source["share"])),
        (f"{parts.throughput_name.capitalize()} of each {parts.noun}", per_face),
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
    first_face = creased_face_name(report).capitalize()
    rows: list[Row] = [
        ("Converged", "yes" if solver["converged"] else "no"),
        ("Method", f"{solver['method']}, degree {solver['degree']}"),
        ("Mesh", f"{solver['nodes']:,} nodes on the {solver['side']}"),
        ("Iterations", f"{solver['iterations']:,}"),
        ("Misplaced, as the solver estimates", percent(solver["estimated_misplaced"])),
        (f"{first_face} is creased by dark parts", "yes" if solver["creased"] else "no"),
        ("Time", f"{report['seconds']['solve']:.1f} s"),
    ]
    return Table(rows)


def clearance_table(report: Report) -> Table:
    clearance = report.get("clearance", {})
    layout = report.get("layout", {})
    units = report["units"]
    noun = parts_of(report).noun

    rows: list[Row] = []
    for name, gap in clearance.get("gaps", {}).items():
        rows.append((f"Between {between(name, noun)}", number(gap, units)))
    keep_out = clearance.get("keep_out")
    if keep_out:
        rows.append(("The source counts as a sphere of radius", number(keep_out, units)))
    if "working_distance" in report:
        rows.append(("Working distance", number(report["working_distance"], units)))
    if "envelope" in report:
        rows.append(("Envelope", envelope(report)))
    if "chosen" in layout:
        rows.append(("The program chose", layout["chosen"]))
        rows.append(("Why", layout["why"]))
    return Table(rows)


def shop_table(report: Report) -> Table:
    """The figures for the shop, with a column for each face. An empty row is left out."""
    cells_by_name: dict[str, list[str]] = {}
    for face in report.get("mirrors", ()):
        for name, cell in _shop_column(report, face).items():
            cells_by_name.setdefault(name, []).append(cell)
    rows: list[Row] = [(name, *cells) for name, cells in cells_by_name.items() if any(cells)]

    parts = parts_of(report)
    names = [parts.face_name(k).capitalize() for k in range(sum(parts.faces_per_body))]
    return Table(rows, ("", *names))


def _shop_column(report: Report, face: Report) -> dict[str, str]:
    units = report["units"]

    def length_if_known(key: str) -> str:
        return "" if face.get(key) is None else number(face[key], units)

    radius = concave_radius(face)
    return {
        "Lit aperture": numbers(face["aperture"], " × ", units, digits=4),
        "Sag": numbers(face["sag"], " to ", units),
        "Steepest slope": number(face["steepest_slope"]) + "°",
        "Smallest concave radius": number(radius, units) if radius else "nowhere concave",
        "Angle of incidence": numbers(face["incidence"], "° to ") + "°",
        "Best-fitting conic": _conic_words(face["conic"], units),
        "Departure, peak to valley": length_if_known("departure_peak_to_valley"),
        "Departure, RMS": length_if_known("departure_rms"),
        "Decentre x, y, z": _components(face["decenter"], units),
        "Tilt about x, y, z": _components(face["tilt"], "deg"),
        f"Thickness of the {parts_of(report).thick_part_name}": length_if_known("thickness"),
        "Margin of the solid": length_if_known("margin"),
    }


def _conic_words(conic: Report | None, units: str) -> str:
    if conic is None:
        return "a plane"
    radius = number(conic["radius"], units, digits=5)
    constant = number(conic["conic_constant"], digits=4)
    return f"R = {radius}, k = {constant}"


def _components(by_axis: dict[str, float], unit: str) -> str:
    # Rounding hides round-off about zero, and adding 0 turns −0 into 0.
    values = [round(value, 7) + 0 for value in by_axis.values()]
    return numbers(values, ", ", unit, digits=6)


def exports_table(report: Report) -> Table:
    keys = ("misplaced", "stray") if is_collimated(report) else ("misplaced",)
    rows: list[Row] = []
    for name, export in report["exports"].items():
        traced = _traced_figures(report, name)
        cells = [percent(traced[key]) for key in keys if key in traced]
        if not cells:
            cells = ["not traced", ""][: len(keys)]
        rows.append((name, *cells, ", ".join(export["files"])))
    return Table(rows, ("Format", *(key.capitalize() for key in keys), "Files"))


def _traced_figures(report: Report, format_name: str) -> Report:
    """Smooth exports are traced from their files. The vtu meshes are the design's own."""
    if format_name != "vtu":
        return report["exports"][format_name]
    if "stated_source" in report:
        return report["trace"] | {"misplaced": report["stated_source"]["misplaced"]}
    return report["trace"]


def budget_table(report: Report) -> Table:
    tolerances = report["tolerances"]
    budget = tolerances["budget"]
    units = report["units"]
    rows: list[Row] = [
        ("Source", emitter_name(tolerances["emitter"], units)),
        ("Misplaced flux may grow by", percent(budget["misplaced"])),
    ]
    if is_collimated(report):
        rows.append(("Pointing may change by", angle(budget["pointing"])))
        rows.append(("Divergence may grow by", f"{angle(budget['divergence'])}, in quadrature"))
    if tolerances["passed"] is not None:
        share = f"{tolerances['passed']:.0%} ± {tolerances['passed_error']:.0%}"
        sample = f"{tolerances['samples']:,} random systems, seed {tolerances['seed']}"
        rows.append(("Yield, with all errors at once", f"{share} of {sample}"))
        rows.append(("Ranges drawn for that", ranges(tolerances["sensitivities"], units)))
    if tolerances["rays"] < RAYS:
        rows.append(("Note", few_rays_note(tolerances["rays"])))
    if tolerances.get("advice"):
        rows.append(("Can it be made?", tolerances["advice"]))

    if tolerances.get("compensate"):
        rows.append(("Compensated by", " and ".join(tolerances["compensate"])))
    for name, travel in tolerances.get("travel", {}).items():
        rows.append((f"Travel of {name}", _adjustment_range(report, name, travel)))
    for name, step in tolerances.get("resolution", {}).items():
        setting = _adjustment_range(report, name, step)
        rows.append((f"Setting of {name}, as the only error", setting))
    return Table(rows)


def _adjustment_range(report: Report, name: str, size: float) -> str:
    """`name` is a part, a motion and an axis, as in "mirror 2 tilt x"."""
    motion = name.split()[-2]
    return f"± {error_size(report, motion, size)}"


def costs_table(report: Report) -> Table:
    """The errors of the built system, with the costliest first."""
    rows: list[Row] = []
    for error in report["as_built"]["errors"]:
        if error["size"]:
            size = error_size(report, error["motion"], error["size"])
            rows.append((_error_label(error), f"± {size}", percent(error["misplaced"])))
    return Table(rows, ("Error", "Range", "Flux that it moves alone, after adjustment"))


def sensitivity_table(report: Report) -> Table:
    """For each error alone, the largest size within the budget, and what it adds at that size."""
    rows = [_sensitivity_row(report, error) for error in report["tolerances"]["sensitivities"]]
    head = "Error, alone", "Limit", "Set by", "Misplaced", "Pointing", "Divergence", "In the yield"
    if is_collimated(report):
        return Table(rows, head)
    return Table([(*row[:4], row[-1]) for row in rows], (*head[:4], head[-1]))


def _sensitivity_row(report: Report, error: Report) -> Row:
    def added_at_limit(figure: str) -> float:
        per_unit_error = error[figure] or 0
        return per_unit_error * error["limit"]

    return (
        _error_label(error),
        error_size(report, error["motion"], error["limit"]),
        error["limited_by"] or "nothing",
        percent(added_at_limit("misplaced")),
        angle(round(added_at_limit("pointing"), 6)),  # to whole microradians
        angle(round(added_at_limit("divergence"), 6)),
        f"± {error_size(report, error['motion'], error['spread'])}",
    )


def _error_label(error: Report) -> str:
    return f"{error['part'].capitalize()}, {error['motion']} {error['axis']}"
