"""Whether the delivered light is good enough, and if not, why not and what would help."""

import math

from femreflector.delivery.light import Delivered
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.coordinates import to_pairs
from femreflector.problem.flux import caught_flux
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.problem import Problem

DOUBTFUL, UNFIT = 0.05, 0.3  # misplaced shares, where no requirement says otherwise
NOISE_MARGIN = 1.5  # the tracer's noise is itself an estimate


def judged(problem: Problem, light: Delivered) -> Findings:
    needs, failures = problem.requirements, {}
    if needs.misplaced is not None and not light.misplaced <= needs.misplaced:
        failures["misplaced"] = (
            f"{light.misplaced:.2%} is misplaced, but requirements.misplaced is {needs.misplaced:g}"
        )
    for name in ("uniformity", "efficiency"):
        least, found = getattr(needs, name), getattr(light, name)
        if least is not None and not found >= least:
            failures[name] = f"the {name} is {found:.3f}, but requirements.{name} is {least:g}"
    if failures:
        why = cause(problem, light) if failures.keys() - {"efficiency"} else _losses(problem, light)
        text = f"the delivered light misses what is required: {', and '.join(failures.values())}"
        return (Finding(Kind.LIGHT, f"{text}. {why}", fatal=True),)
    # Noise adds little to the bins of a blurred edge, which hold most of so large an error.
    certain = math.sqrt(max(light.misplaced**2 - (NOISE_MARGIN * light.noise) ** 2, 0))
    if needs or certain <= DOUBTFUL:
        few = isinstance(problem.source.profile, MeasuredRays) and light.noise > DOUBTFUL / 2
        message = (
            f"the ray file is too small to judge the pattern: its noise alone misplaces about "
            f"{light.noise:.1%}. Use a file with more rays"
        )
        return (Finding(Kind.INPUT, message),) if few else ()
    message = f"{light.misplaced:.1%} of the delivered light is misplaced. {cause(problem, light)}"
    return (Finding(Kind.LIGHT, message, fatal=certain > UNFIT),)


def cause(problem: Problem, light: Delivered) -> str:
    if not light.blur:
        if light.model == "point":
            return "The mirrors do not draw the pattern even for a point; lower solver.tolerance"
        return "The source's astigmatism or offset distorts the pattern; move mirror 1 further away"
    detail = f"{light.blur:.2g} {problem.units}"
    if light.model == "waves":
        # The flux that a blur moves falls as the pattern's size, and the blur stays.
        aim = problem.requirements.misplaced or DOUBTFUL
        factor, (low, high) = max(light.misplaced / aim, 1.2), problem.target.outline.box
        width, height = to_pairs(factor * (high - low))
        return (
            f"The cause is diffraction: at this wavelength and distance no detail below about "
            f"{detail} can be drawn. For {aim:.1%} the pattern would have to be about {factor:.2g} "
            f"times as large ({width:.2g} × {height:.2g} {problem.units}), or the target nearer"
        )
    return (
        f"The cause is the source's étendue: its size blurs the pattern, and the smallest detail "
        f"that it can draw here is about {detail}. A smaller emitter, a smaller source.half_angle, "
        "a larger pattern or a nearer target would help, and so may the other layout.branch"
    )


def _losses(problem: Problem, light: Delivered) -> str:
    return (
        f"Mirror 1 catches {caught_flux(problem).share or 1:.1%} of the source, the mirrors pass "
        f"on {light.reflectance:.1%} of that, and {light.on_target:.1%} of it lands on the target"
    )
