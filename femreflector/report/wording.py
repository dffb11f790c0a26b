"""A report's figures in words, for the summary, the pictures and the page."""

import math
from collections.abc import Iterable, Sequence

from femreflector.formats.report_file import Report
from femreflector.geometry.bins import BINS
from femreflector.raytrace.blockage import SCATTER
from femreflector.systems.mounts import ANGLES

UNKNOWN = "unknown"
NOISY = 0.005  # misplaced: a noise that the default rays stay well below, and a ray file may not
MODELS = {"point": "rays from a point", "rays": "rays from the emitter", "waves": "scalar waves"}


def number(value: float | None, unit: str = "", digits: int = 3) -> str:
    """With `digits` significant figures, and no exponent at ordinary sizes."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    whole = 10**digits - 0.5 <= abs(value) < 1e9
    text = f"{value:.{digits}g}"
    return f"{format(float(text), ',.0f') if whole else text} {unit}".strip()


def percent(share: float | None) -> str:
    if share is None:
        return UNKNOWN
    return f"{share:.2%}" if share < 0.1 else f"{share:.1%}"


def angle(radians: float | None) -> str:
    if radians is None:
        return UNKNOWN
    return number(1e6 * radians, "µrad") if abs(radians) < 1e-3 else number(1e3 * radians, "mrad")


def numbers(values: Sequence[float], between: str, unit: str = "", digits: int = 3) -> str:
    return f"{between.join(number(value, digits=digits) for value in values)} {unit}".strip()


def error_size(report: Report, motion: str, size: float) -> str:
    return angle(size) if motion in ANGLES else number(size, report["units"])


def noun(report: Report) -> str:
    """For one face."""
    return "face" if "lens" in report["problem"] else "mirror"


def optic(report: Report) -> str:
    """For what holds both faces: the name of its table in a problem file."""
    return "lens" if "lens" in report["problem"] else "mirrors"


def passing(report: Report) -> str:
    """For the share that one face passes on."""
    return "transmittance" if "lens" in report["problem"] else "reflectance"


def model(report: Report, light: Report) -> str:
    if light["model"] == "waves" or report["problem"]["source"]["profile"] != "beam":
        return MODELS[light["model"]]
    is_perfect = report["problem"]["source"]["m2"] in (1, [1, 1])
    return "parallel rays" if is_perfect else "rays with the beam's M²"


def mood(report: Report) -> str:
    return "unfit" if report["failures"] else "warned" if report["warnings"] else "good"


def concave_radius(mirror: Report) -> float | None:
    """Of the face that the shop gets: the smooth one, once there is one. None if it has none."""
    return mirror.get("smooth_concave_radius", mirror.get("smallest_concave_radius"))


def solver_line(report: Report) -> str:
    solver = report["solver"]
    method = "Gauss-Newton" if solver["method"] == "newton" else "alternating"
    return (
        f"{method}, degree {solver['degree']}, {solver['nodes']:,} nodes on the {solver['side']}, "
        f"{solver['iterations']:,} iterations, {report['seconds']['solve']:.1f} s"
    )


def trace_line(trace: Report) -> str:
    obstructed = trace["obstructed"] or 0
    pieces = [f"obstructed {percent(obstructed)}"] if obstructed > SCATTER else []
    pieces += [
        f"misplaced {percent(trace['misplaced'])} (noise {percent(trace['noise'])})",
        f"lost {percent(trace['lost'])}",
        f"stray {percent(trace['stray'])}",
        f"{trace['rays']:,} rays",
    ]
    return ", ".join(pieces if trace["bins"] == BINS else [*pieces, f"{trace['bins']} bins"])


def delivered_line(report: Report) -> str:
    light = report["delivered"]
    if light.get("estimated"):
        return f"not traced; the solver estimates {percent(light['misplaced'])} misplaced"
    misplaced, ripple = (f"{key} {percent(light[key])}" for key in ("misplaced", "ripple"))
    if (light["noise"] or 0) > NOISY:
        misplaced += f" (noise {percent(light['noise'])})"
    uniformity = f"uniformity {number(light['uniformity'])}"
    pieces = [misplaced, uniformity, ripple]
    if light["model"] == "waves":  # its uniformity sees only the soft corners
        peak = [f"peak {percent(light['peak'])}"] if "peak" in light else []
        pieces = [ripple, *peak, misplaced, uniformity]
    pieces.append(f"{percent(light['on_target'])} on the target")
    return f"{model(report, light)}: {', '.join(pieces)}"


def worst_line(report: Report) -> str | None:
    """The first sentence of the worst warning, for a design that is otherwise good."""
    if report["failures"] or not report["warnings"]:
        return None
    return report["warnings"][0].split(". ")[0]


def outgoing_line(report: Report) -> str:
    """The stated source's beam as it leaves face 2."""
    pieces = []
    if (divergence := report.get("delivered", {}).get("divergence")) is not None:
        pieces.append(f"divergence {angle(divergence)} RMS")
    if "working_distance" in report:
        pieces.append(f"working distance {number(report['working_distance'], report['units'])}")
    return ", ".join(pieces)


def _worst(part: Report) -> str:
    return (
        f"misplaced {percent(part['misplaced'])}, uniformity {number(part['uniformity'])}, "
        f"efficiency {percent(part['efficiency'])}"
    )


def _whose(report: Report) -> str:
    """The standing lines stay with the stated source, while another one is analysed."""
    stated, shown = (
        report.get(name, {}).get("misplaced") for name in ("stated_source", "delivered")
    )
    return "" if stated in (None, shown) else "for the problem as stated, "


def spread_line(report: Report) -> str:
    if not (part := report["spread"]):
        return "the source has no width to vary"
    size = f"±{100 * part['size']:g}%"
    return f"{_whose(report)}with {size} of the source's width, at worst: {_worst(part)}"


def adjusted(compensators: Iterable[str]) -> str:
    return " and ".join(compensators).replace("mirror2", "mirror 2") or "nothing"


def as_built_line(report: Report) -> str:
    part = report["as_built"]
    own = report["problem"].get("making", {}).keys() - {"grade", "compensate"}
    errors = "the stated errors" if own else f"the {part['grade']} grade"
    line = f"{_whose(report)}with {errors}, adjusting {adjusted(part['compensate'])}"
    line += f", nine of ten: {_worst(part)}"
    if report["problem"].get("requirements"):
        line += f"; {part['passed']:.0%} meet the requirements"
    return line


def grade_line(report: Report) -> str:
    if grade := report["as_built"]["sufficient_grade"]:
        return f"The {grade} grade would do: it is the coarsest that keeps nine of ten good enough"
    return "No grade would do: even the finest leaves more than one system in ten short"


def wave_line(report: Report) -> str:
    light = report["delivered"]
    line = f"wavefront {number(light['wavefront'], 'waves', 2)} RMS at {light['wavelength']:g} nm"
    if (held := light["holds"])["range"] is None:
        return line
    stretch = numbers(held["range"], " to ", report["units"])
    return f"{line}; at most {percent(held['budget'])} is misplaced from {stretch} along the beam"


def stop_line(report: Report) -> str:
    size = numbers(report["stop"]["aperture"], " × ", report["units"])
    line = f"mask {noun(report)} 1 outside its lit {size}"
    share = report["stop"]["misplaced_without"]
    return line if share is None else f"{line}, or {percent(share)} is misplaced"


def beam_line(trace: Report, units: str) -> str:
    line = f"tilt {angle(trace['tilt'])}, path spread {number(trace['path_spread'], units, 2)}"
    if waves := trace["diffraction"]:
        line += f" or {number(waves['path_waves'], 'waves', 2)} at {waves['wavelength']:g} nm"
    return line + " (RMS)"


def emitter_name(emitter: Report | None, units: str) -> str:
    emitter = emitter or {}
    name = "point"
    if emitter.get("radius"):
        name = f"disc of radius {number(emitter['radius'], units)}"
    elif emitter.get("size"):
        name = f"rectangle of {numbers(emitter['size'], ' × ', units)}"
    elif any(emitter.get("tilts", ())):
        name = f"beam with RMS tilts of {' and '.join(map(angle, emitter['tilts']))}"
    if emitter.get("astigmatism"):
        name += f" with astigmatism {number(emitter['astigmatism'], units)}"
    if any(emitter.get("offset", ())):
        name += f" at ({numbers(emitter['offset'], ', ')}) {units}"
    return name


def emitter_line(report: Report) -> str:
    trace = report["emitter_trace"]
    units = report["units"]
    return (
        f"{emitter_name(trace['emitter'], units)}, seen at {number(trace['distance'], units, 4)}: "
        f"misplaced {percent(trace['misplaced'])}, divergence {angle(trace['divergence'])} RMS"
    )


def light_line(report: Report) -> str:
    efficiency = report["efficiency"]
    share = report.get("delivered", {}).get("source", report["source"])["share"]
    pieces = [] if share is None else [f"catches {percent(share)} of the source"]
    reflectance = efficiency["reflectance"]
    if reflectance is not None or "efficiency" in report["problem"].get("requirements", {}):
        passed = efficiency["of_caught"] if share is None else efficiency["of_source"]
        of = " of the caught flux" if share is None else ""
        each = f"on perfect {noun(report)}s"
        if reflectance is not None:
            each = f"at {passing(report)} {reflectance:.3g}"
        pieces.append(f"efficiency {percent(passed)}{of} {each}")
    if efficiency["flux"] is not None:
        pieces.append(f"{number(efficiency['flux'], efficiency['unit'])} on the target")
    if efficiency["peak_irradiance"] is not None:
        pieces.append(f"peak {number(efficiency['peak_irradiance'], report['delivered']['unit'])}")
    return ", ".join(pieces)


def envelope(report: Report) -> str:
    sides = report["envelope"]
    return numbers(sides if isinstance(sides, list) else [sides], " × ", report["units"])


def mirrors_line(report: Report) -> str:
    units = report["units"]
    sizes = [numbers(mirror["aperture"], " × ", units) for mirror in report.get("mirrors", ())]
    pieces = [" and ".join(sizes)] if sizes else []
    if "clearance" in report:
        pieces.append(f"clearance {number(report['clearance']['smallest'], units)}")
    if "envelope" in report:
        pieces.append(f"envelope {envelope(report)}")
    if radius := report.get("tool", {}).get("radius"):
        pieces.append(f"smallest concave radius {number(radius, units)}")
    rounded = report["problem"].get(optic(report), {}).get("smallest_radius")
    # The light that a wave needs on face 2 may have dark parts where the pattern has none.
    is_wave = report.get("stated_source", {}).get("model") == "waves"
    if report["solver"]["creased"] and not (rounded or is_wave):
        pieces.append(f"dark parts of the pattern crease {noun(report)} 1")
    return ", ".join(pieces)


def export_line(export: Report) -> str:
    """The light of the faces that were read back. A real source's rays stray by themselves."""
    keys = ["misplaced"] if "delivered" in export else ["misplaced", "stray"]
    pieces = [f"{k} {percent(export[k])} (design {percent(export[f'design_{k}'])})" for k in keys]
    if "delivered" in export:
        pieces.append(f"uniformity {number(export['delivered']['uniformity'])}")
    return ", ".join(pieces)
