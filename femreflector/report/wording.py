"""A report's figures in words, for the summary, the pictures and the page."""

import math
from collections.abc import Iterable, Sequence

from femreflector.formats.report_file import Report
from femreflector.formats.report_words import (
    creased_face_name,
    is_by_waves,
    is_creased_by_pattern,
    light_model_name,
    parts_of,
)
from femreflector.geometry.bins import BINS
from femreflector.problem.absorption import SLIGHT
from femreflector.problem.sources import MILLIMETRES
from femreflector.raytrace.blockage import SCATTER
from femreflector.systems.mounts import ANGLES

UNKNOWN = "unknown"
# The noise in the misplaced share is mentioned if it is more than this. The default rays stay well
# below it, but those of a ray file may not.
NOISY = 0.005


def number(value: float | None, unit: str = "", digits: int = 3) -> str:
    """The value to `digits` significant figures, with no exponent at ordinary sizes."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    text = f"{value:.{digits}g}"
    if 10**digits - 0.5 <= abs(value) < 1e9:  # the g format would write 1.23e+04 for 12,300
        text = f"{float(text):,.0f}"
    return f"{text} {unit}".strip()


def percent(share: float | None) -> str:
    if share is None:
        return UNKNOWN
    return f"{share:.2%}" if share < 0.1 else f"{share:.1%}"


def angle(radians: float | None) -> str:
    if radians is None:
        return UNKNOWN
    if abs(radians) < 1e-3:
        return number(1e6 * radians, "µrad")
    return number(1e3 * radians, "mrad")


def numbers(values: Sequence[float], between: str, unit: str = "", digits: int = 3) -> str:
    joined = between.join(number(value, digits=digits) for value in values)
    return f"{joined} {unit}".strip()


def error_size(report: Report, motion: str, size: float) -> str:
    """The size of an error, as an angle or as a length, whichever the motion is."""
    return angle(size) if motion in ANGLES else number(size, report["units"])


def full_error_name(error: Report) -> str:
    """A name such as "mirror 2 tilt x", under which the tolerances list a compensator's travel."""
    return f"{error['part']} {error['motion']} {error['axis']}"


def mood(report: Report) -> str:
    """The verdict in one word, which chooses its colour."""
    if report["failures"]:
        return "unfit"
    return "warned" if report["warnings"] else "good"


def concave_radius(face: Report) -> float | None:
    """The smallest concave radius of the face that the shop gets, or None if it is nowhere concave.

    The shop gets the smooth face, once there is one.
    """
    return face.get("smooth_concave_radius", face.get("smallest_concave_radius"))


def solver_line(report: Report) -> str:
    solver = report["solver"]
    method = "Gauss-Newton" if solver["method"] == "newton" else solver["method"]
    return (
        f"{method}, degree {solver['degree']}, {solver['nodes']:,} nodes on the {solver['side']}, "
        f"{solver['iterations']:,} iterations, {report['seconds']['solve']:.1f} s"
    )


def trace_line(trace: Report) -> str:
    pieces = []
    obstructed = trace["obstructed"] or 0
    if obstructed > SCATTER:
        pieces.append(f"obstructed {percent(obstructed)}")
    pieces += [
        f"misplaced {percent(trace['misplaced'])} (noise {percent(trace['noise'])})",
        f"lost {percent(trace['lost'])}",
    ]
    if trace["stray"] is not None:
        pieces.append(f"stray {percent(trace['stray'])}")
    pieces.append(f"{trace['rays']:,} rays")
    if trace["bins"] != BINS:
        pieces.append(f"{trace['bins']} bins")
    return ", ".join(pieces)


def delivered_line(report: Report) -> str:
    light = report["delivered"]
    if light.get("estimated"):
        return f"not traced; the solver estimates {percent(light['misplaced'])} misplaced"

    misplaced = f"misplaced {percent(light['misplaced'])}"
    if (light["noise"] or 0) > NOISY:
        misplaced += f" (noise {percent(light['noise'])})"
    uniformity = f"uniformity {number(light['uniformity'])}"
    ripple = f"ripple {percent(light['ripple'])}"
    on_target = f"{percent(light['on_target'])} on the target"

    if "peak" in light:  # an earlier release's report has it only for waves
        ripple += f", peak {percent(light['peak'])}"

    if is_by_waves(report):
        # The fringes come first, as the uniformity of such a pattern sees only its soft corners.
        pieces = [ripple, misplaced, uniformity, on_target]
    else:
        pieces = [misplaced, uniformity, ripple, on_target]
    return f"{light_model_name(report)}: {', '.join(pieces)}"


def map_line(figures: Report, units: str) -> str:
    """What was read of a measured map: of the whole file, and of the face if that is far less."""

    def height(key: str) -> str:
        nanometres = 1e6 * MILLIMETRES[units] * figures[key]
        if nanometres < 10_000:
            return number(nanometres, "nm", digits=4)
        return number(nanometres / 1000, "µm", digits=4)

    line = (
        f"{figures['points']:,} points over {numbers(figures['size'], ' × ', units)}, "
        f"{height('rms')} RMS, {height('peak_to_valley')} PV"
    )
    if figures["peak_to_valley"] > 2 * figures["peak_to_valley_on_face"]:
        line += f"; on the face {height('rms_on_face')} RMS, {height('peak_to_valley_on_face')} PV"
    return line


def worst_line(report: Report) -> str | None:
    """The first sentence of the worst warning, for a design that is otherwise good."""
    if report["failures"] or not report["warnings"]:
        return None
    return report["warnings"][0].split(". ")[0]


def outgoing_line(report: Report) -> str:
    """The stated source's beam as it leaves the last face."""
    pieces = []
    light = report.get("delivered", {})
    divergence = light.get("divergence")
    if divergence is not None:
        pieces.append(f"divergence {angle(divergence)} RMS")
    if "arrival_angle" in report["problem"].get("requirements", {}) and light.get("arrival_angle"):
        pieces.append(f"95% arrives within {number(math.degrees(light['arrival_angle']))}°")
    if "working_distance" in report:
        pieces.append(f"working distance {number(report['working_distance'], report['units'])}")
    return ", ".join(pieces)


def _robustness_figures(check: Report) -> str:
    return (
        f"misplaced {percent(check['misplaced'])}, uniformity {number(check['uniformity'])}, "
        f"efficiency {percent(check['efficiency'])}"
    )


def _as_stated_prefix(report: Report) -> str:
    """A reminder that the robustness checks are for the stated source, if other light is shown."""
    stated = report.get("stated_source", {}).get("misplaced")
    shown = report.get("delivered", {}).get("misplaced")
    if stated is None or stated == shown:
        return ""
    return "for the problem as stated, "


def spread_line(report: Report) -> str:
    spread = report["spread"]
    if not spread:
        return "the source has no width to vary"
    return (
        f"{_as_stated_prefix(report)}with ±{100 * spread['size']:g}% of the source's width, "
        f"at worst: {_robustness_figures(spread)}"
    )


def adjusted(compensators: Iterable[str]) -> str:
    """The parts that are adjusted at assembly, in words."""
    return " and ".join(compensators).replace("mirror", "mirror ") or "nothing"


def as_built_line(report: Report) -> str:
    built = report["as_built"]
    stated_errors = report["problem"].get("making", {}).keys() - {"grade", "compensate"}
    errors = "the stated errors" if stated_errors else f"the {built['grade']} grade"
    line = (
        f"{_as_stated_prefix(report)}with {errors}, adjusting {adjusted(built['compensate'])}, "
        f"nine of ten: {_robustness_figures(built)}"
    )
    if report["problem"].get("requirements"):
        line += f"; {built['passed']:.0%} meet the requirements"
    return line


def grade_line(report: Report) -> str:
    grade = report["as_built"]["sufficient_grade"]
    if grade:
        return f"The {grade} grade would do: it is the coarsest that keeps nine of ten good enough"
    return "No grade would do: even the finest leaves more than one system in ten short"


def wave_line(report: Report) -> str:
    """The wavefront error or the edge's width, and the depth over which the pattern holds."""
    light = report["delivered"]
    units = report["units"]
    line = f"at {light['wavelength']:g} nm"
    if light["wavefront"] is not None:
        line = f"wavefront {number(light['wavefront'], 'waves', digits=2)} RMS {line}"
        built = report.get("as_built", {}).get("wavefront")
        if built is not None and not _as_stated_prefix(report):
            line += f", {number(built, digits=2)} as built"
    elif light["edge_width"] is not None:
        line = f"edge {number(light['edge_width'], units, digits=2)} wide {line}"

    depth = light["holds"]
    if depth["range"] is None:
        return line
    stretch = numbers(depth["range"], " to ", units)
    where = "of defocus" if "focus" in report else "along the beam"
    return f"{line}; at most {percent(depth['budget'])} is misplaced from {stretch} {where}"


def focus_line(report: Report) -> str:
    """The pattern's size against what diffraction allows, and what the user's lens must pass."""
    focus = report["focus"]
    line = f"your lens must pass Ø{number(focus['lens_aperture'], report['units'])}"
    if focus["beta"] is None:
        return line
    spots = numbers(focus["width_in_spots"], " × ")
    beta = numbers(focus["beta"], " and ", digits=2)
    return f"{spots} diffraction spots wide, β {beta}; {line}"


def stop_line(report: Report) -> str:
    stop = report["stop"]
    size = numbers(stop["aperture"], " × ", report["units"])
    if report["mirrors"][0].get("round"):
        size = f"Ø{number(max(stop['aperture']), report['units'])}"
    line = f"mask {parts_of(report).face_name(0)} outside its lit {size}"
    if stop["misplaced_without"] is not None:
        line += f", or {percent(stop['misplaced_without'])} is misplaced"
    return line


def collimation_line(trace: Report, units: str) -> str:
    """How far a trace's rays are from parallel, and their paths from equal."""
    path_spread = number(trace["path_spread"], units, digits=2)
    line = f"tilt {angle(trace['tilt'])}, path spread {path_spread}"
    diffraction = trace["diffraction"]
    if diffraction:
        in_waves = number(diffraction["path_waves"], "waves", digits=2)
        line += f" or {in_waves} at {diffraction['wavelength']:g} nm"
    return line + " (RMS)"


def emitter_name(emitter: Report | None, units: str) -> str:
    emitter = emitter or {}
    if emitter.get("radius"):
        name = f"disc of radius {number(emitter['radius'], units)}"
    elif emitter.get("size"):
        name = f"rectangle of {numbers(emitter['size'], ' × ', units)}"
    elif any(emitter.get("tilts", ())):
        tilts = " and ".join(angle(tilt) for tilt in emitter["tilts"])
        name = f"beam with RMS tilts of {tilts}"
    else:
        name = "point"

    if emitter.get("astigmatism"):
        name += f" with astigmatism {number(emitter['astigmatism'], units)}"
    if any(emitter.get("offset", ())):
        name += f" at ({numbers(emitter['offset'], ', ')}) {units}"
    return name


def emitter_line(report: Report) -> str:
    trace = report["emitter_trace"]
    units = report["units"]
    distance = number(trace["distance"], units, digits=4)
    line = (
        f"{emitter_name(trace['emitter'], units)}, seen at {distance}: "
        f"misplaced {percent(trace['misplaced'])}"
    )
    if trace["divergence"] is None:
        return line
    return f"{line}, divergence {angle(trace['divergence'])} RMS"


def light_line(report: Report) -> str:
    """How much of the source's flux is caught, and how much reaches the target."""
    efficiency = report["efficiency"]
    # The delivered light has a source of its own if it is not the stated source's.
    source = report.get("delivered", {}).get("source", report["source"])
    caught_share = source["share"]
    is_required = "efficiency" in report["problem"].get("requirements", {})

    pieces = []
    if caught_share is not None:
        pieces.append(f"catches {percent(caught_share)} of the source")
    if efficiency["reflectance"] is not None or is_required:
        pieces.append(_efficiency_words(report, caught_share))
    pieces += _absorption_words(report)
    if efficiency["flux"] is not None:
        pieces.append(f"{number(efficiency['flux'], efficiency['unit'])} on the target")
    if efficiency["peak_irradiance"] is not None:
        pieces.append(f"peak {number(efficiency['peak_irradiance'], report['delivered']['unit'])}")
    return ", ".join(pieces)


def _absorption_words(report: Report) -> list[str]:
    """A clause on a lens's own absorption, unless that is known to be slight."""
    absorption = report.get("absorption")
    if not absorption:
        return []
    if not absorption["known"]:
        return ["absorption unknown and left out"]
    if absorption["on_axis"] > SLIGHT:
        return [f"{percent(absorption['on_axis'])} absorbed on the axis"]
    return []


def _efficiency_words(report: Report, caught_share: float | None) -> str:
    efficiency = report["efficiency"]
    if caught_share is None:
        figure = f"{percent(efficiency['of_caught'])} of the caught flux"
    else:
        figure = percent(efficiency["of_source"])

    parts = parts_of(report)
    if efficiency["reflectance"] is None:
        return f"efficiency {figure} on perfect {parts.noun}s"
    return f"efficiency {figure} at {parts.throughput_name} {efficiency['reflectance']:.3g}"


def envelope(report: Report) -> str:
    """The size of the envelope, which a report holds as one length or as a list of them."""
    size = report["envelope"]
    lengths = size if isinstance(size, list) else [size]
    return numbers(lengths, " × ", report["units"])


def faces_line(report: Report) -> str:
    """The sizes of the lit faces, the room that they leave and take, and how hard they curve."""
    units = report["units"]
    pieces = []
    faces = report.get("mirrors", ())
    apertures = [numbers(face["aperture"], " × ", units) for face in faces]
    if faces and faces[0].get("round"):
        apertures = [f"Ø{number(max(face['aperture']), units)}" for face in faces]
    if apertures:
        pieces.append(" and ".join(apertures))
    if "clearance" in report:
        pieces.append(f"clearance {number(report['clearance']['smallest'], units)}")
    if "envelope" in report:
        pieces.append(f"envelope {envelope(report)}")
    radius = report.get("tool", {}).get("radius")
    if radius:
        pieces.append(f"smallest concave radius {number(radius, units)}")
    if is_creased_by_pattern(report):
        pieces.append(f"dark parts of the pattern crease {creased_face_name(report)}")
    return ", ".join(pieces)


def surface_line(report: Report) -> str:
    """The kind of equation, and what a freeform would deliver in its place."""
    equation = report["mirrors"][-1]["equation"]
    freeform = report["as_freeform"]
    return (
        f"{equation['surface']} of order {equation['order']}; as a freeform: misplaced "
        f"{percent(freeform['misplaced'])}, ripple {percent(freeform['ripple'])}"
    )


def export_line(export: Report) -> str:
    """The light of the faces that were read back from an export, beside that of the design."""

    def compared(key: str) -> str:
        return f"{key} {percent(export[key])} (design {percent(export[f'design_{key}'])})"

    if export.get("path_error") is not None:
        path_error = number(export["path_error"], "waves", digits=2)
        return f"{compared('misplaced')}, path error {path_error} RMS"
    if "delivered" in export:
        # A real source's rays stray by themselves, so that figure would say nothing of the faces.
        return f"{compared('misplaced')}, uniformity {number(export['delivered']['uniformity'])}"
    if export["stray"] is None:
        return compared("misplaced")
    return f"{compared('misplaced')}, {compared('stray')}"
