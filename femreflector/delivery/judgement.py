"""Whether the delivered light is good enough, and if not, why not and what would help."""

import math
from typing import Any, NamedTuple

from femreflector.delivery.causes import cause
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.light import light_model, model_of_light
from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.bins import cell_centres
from femreflector.problem.flux import caught_flux
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.problem import Problem
from femreflector.problem.requirements import Requirements
from femreflector.problem.targets import CELLS
from femreflector.raytrace.figures import LIT

DOUBTFUL, UNFIT = 0.05, 0.3  # misplaced shares, where no requirement says otherwise
ADDED = 0.01  # the misplaced share that errors may add, where the problem sets no limit
ALREADY_MISSED = "The system misses that as it is designed, so mend that first"
NOISE_MARGIN = 1.5  # the tracer's noise is itself an estimate
RMS_PER_MISPLACED = math.sqrt(2 * math.pi)  # a bin's relative error, if the errors are Gaussian
# Faults that misplace little flux, and that get a warning past these:
HOLE = 0.25  # of uniformity; even a wholly blurred corner keeps that much
ABERRATED = 0.25  # waves RMS, where a focus keeps less than a tenth of its peak
ABSORBING = 0.25  # passed on by both faces: each then takes more than it passes


class Worst(NamedTuple):
    """The figures that a family of systems keeps to."""

    misplaced: float
    uniformity: float
    efficiency: float

    @classmethod
    def of(cls, light: Delivered) -> "Worst":
        return cls(light.misplaced, light.uniformity, light.efficiency)


def judged(design: Design, light: Delivered) -> Findings:
    """The requirements, the default limits that they do not replace, and what else looks wrong."""
    problem = design.problem
    pattern = _missed(design, light) + _past_default(design, light)
    if not pattern and light.misplaced <= DOUBTFUL:
        pattern = _local_faults(problem, light)
    return pattern + _other_faults(design, light) + _uncertain(problem, light)


def judged_worst(
    design: Design, light: Delivered, worst: Worst, when: str, advice: str
) -> Findings:
    """The same limits, for a family about the system that delivers `light`."""
    problem = design.problem
    if failures := shortfalls(problem, worst):
        if failures.keys() <= shortfalls(problem, light).keys():
            advice = ALREADY_MISSED
        return (Finding(Kind.LIGHT, f"{when}, {', and '.join(failures.values())}. {advice}", True),)
    certain = _certain(design, light, worst.misplaced)
    if problem.requirements.misplaced is not None or certain <= DOUBTFUL:
        return ()
    aligned = _certain(design, light, light.misplaced)
    if aligned > UNFIT:
        advice = ALREADY_MISSED
    elif aligned > DOUBTFUL and certain <= min(aligned + ADDED, UNFIT):
        return ()  # the design's own warning has said it, and named the true cause
    text = f"{when}, {worst.misplaced:.1%} of the delivered light is misplaced. {advice}"
    return (_too_much(text, certain),)


def spread_findings(design: Design, light: Delivered, worst: Worst | None) -> Findings:
    source = design.problem.source
    if source.spread is None or worst is None:
        return ()
    key = f"source.{source.aperture_key}"
    is_chosen = design.problem.has_open_aperture
    steps = "state [requirements]" if is_chosen else f"leave {key} out and state [requirements]"
    advice = (
        f"No fixed faces remove that. A smaller {key} makes the pattern steadier, and a larger one "
        f"keeps more light; {steps}, and it is chosen to suit"
    )
    if is_chosen and design.problem.requirements:
        advice = f"No {key} was found that meets the requirements; ease them, or select the sources"
    return judged_worst(design, light, worst, f"within source.spread = {source.spread:g}", advice)


def meets(needs: Requirements, light: Any) -> dict[str, Any]:
    """For each stated requirement, whether `light`'s figure of that name meets it. That may be an array."""
    signs = {"misplaced": -1, "uniformity": 1, "efficiency": 1}
    stated = ((name, limit) for name, limit in vars(needs).items() if limit is not None)
    return {name: signs[name] * (getattr(light, name) - limit) >= 0 for name, limit in stated}


def shortfalls(problem: Problem, light: Delivered | Worst) -> dict[str, str]:
    """For each requirement that is missed, a clause that says by how much."""
    found = {
        "misplaced": f"{light.misplaced:.2%} is misplaced",
        "uniformity": f"the uniformity is {light.uniformity:.4f}",
        "efficiency": f"the efficiency is {light.efficiency:.4f}",
    }
    return {
        name: f"{found[name]}, but requirements.{name} is {getattr(problem.requirements, name):g}"
        for name, met in meets(problem.requirements, light).items()
        if not met
    }


def _missed(design: Design, light: Delivered) -> Findings:
    problem = design.problem
    if not (failures := shortfalls(problem, light)):
        return ()
    said = [f"the delivered light misses what is required: {', and '.join(failures.values())}"]
    if failures.keys() - {"efficiency"}:
        said.append(_cause(design, light))
    if "efficiency" in failures:
        said.append(_losses(design, light))
    return (Finding(Kind.LIGHT, ". ".join(said), fatal=True),)


def _past_default(design: Design, light: Delivered) -> Findings:
    problem = design.problem
    if problem.requirements.misplaced is not None:
        return ()
    certain = _certain(design, light, light.misplaced)
    spilled = spilled_on_purpose(design)
    if certain <= DOUBTFUL:
        return ()
    message = f"{light.misplaced:.1%} of the delivered light is misplaced"
    if spilled:
        message += f", and only {spilled:.1%} is spilled on purpose, for requirements.uniformity"
    return (_too_much(f"{message}. {_cause(design, light)}", certain),)


def _too_much(text: str, misplaced: float) -> Finding:
    """For a misplaced share that passes the default limit."""
    return Finding(Kind.LIGHT, text, fatal=not misplaced <= UNFIT, severity=misplaced / DOUBTFUL)


def _cause(design: Design, light: Delivered) -> str:
    unexplained = light.misplaced - spilled_on_purpose(design)
    return cause(design, light, unexplained, design.problem.requirements.misplaced or DOUBTFUL)


def _certain(design: Design, light: Delivered, misplaced: float) -> float:
    """What counts of it towards the default limits."""
    # A lattice's noise adds to `misplaced`, though little in the bins of a blurred edge, which
    # hold most of so large an error. A ray file's has been taken off already.
    noise = 0 if _is_sampled(design.problem) else NOISE_MARGIN * light.noise
    return math.sqrt(max(misplaced**2 - noise**2, 0)) - spilled_on_purpose(design)


def spilled_on_purpose(design: Design) -> float:
    """The share that a pattern, enlarged for its uniformity, aims past the lit part."""
    problem = design.problem
    drawn = light_model(problem).aimed_pattern(design)
    if problem.requirements.uniformity is None or drawn is problem.target:
        return 0.0
    wanted = problem.target
    shares = []
    dim = LIT * wanted.density(cell_centres(wanted.outline.box, CELLS)).max()
    for pattern in (wanted, drawn):
        flux = pattern.density(y := cell_centres(pattern.outline.box, 2 * CELLS))
        shares.append(flux[wanted.density(y) >= dim].sum() / flux.sum())
    return max(float(shares[0] - shares[1]), 0.0)


def _local_faults(problem: Problem, light: Delivered) -> Findings:
    """A hole or fine fringes, in a pattern that misplaces little as a whole."""
    fault = model_of_light(light).fringe_fault(light)
    if fault is None and problem.requirements.uniformity is None and light.uniformity < HOLE:
        fault = f"has a dark part, where the uniformity falls to {light.uniformity:.2f}"
    if fault is None:
        return ()
    return (Finding(Kind.LIGHT, f"little light is misplaced, but the pattern {fault}"),)


def _other_faults(design: Design, light: Delivered) -> Findings:
    """What the pattern does not show."""
    problem = design.problem
    found = []
    wavefront_counts = problem.system.receiver.collimates
    if wavefront_counts and light.wavefront is not None and light.wavefront > ABERRATED:
        text = (
            f"the wavefront is {light.wavefront:.2g} waves RMS from a plane, so the beam will not "
            "focus or travel as a collimated one does"
        )
        found.append(Finding(Kind.LIGHT, text, severity=light.wavefront / ABERRATED))
    if problem.requirements.efficiency is None and light.reflectance < ABSORBING:
        text = f"the two faces pass on only {light.reflectance:.1%} of the light, because of "
        severity = ABSORBING / (light.reflectance + 1e-9)
        found.append(Finding(Kind.LIGHT, text + _loss_at_faces(design, light), severity=severity))
    if problem.requirements.efficiency is not None and caught_flux(problem).share is None:
        text = (
            "the source's whole flux is not known, so requirements.efficiency is held against the "
            "flux in the aperture alone"
        )
        found.append(Finding(Kind.LIGHT, text))
    return tuple(found)


def _loss_at_faces(design: Design, light: Delivered) -> str:
    """Whichever takes more of the light, the roughness or the material, and its remedy."""
    problem = design.problem
    rays, flux = design.solution.survey
    specular = float(flux @ problem.specular(*problem.system.directions(rays)))
    if specular**2 < light.reflectance:
        return f"scatter: it needs a lower {problem.optic.table}.roughness"
    loss = problem.system.parts.loss_name
    return f"{loss}: it needs a coating that is better at this wavelength"


def _uncertain(problem: Problem, light: Delivered) -> Findings:
    """Whether a ray file's noise leaves it open on which side of a limit the true source lies."""
    if not _is_sampled(problem):
        return ()
    needs = problem.requirements
    limits = (needs.misplaced,) if needs.misplaced else (DOUBTFUL, UNFIT)
    gaps = [abs(light.misplaced - limit) for limit in limits]
    if needs.uniformity:
        gaps.append(abs(light.uniformity - needs.uniformity) / RMS_PER_MISPLACED)
    if min(gaps) >= NOISE_MARGIN * light.noise and light.noise <= limits[0] / 2:
        return ()
    message = (
        f"the ray file is too small to judge the pattern: it gives "
        f"{light.misplaced:.1%} ± {light.noise:.1%} misplaced. Use a file with more rays"
    )
    return (Finding(Kind.INPUT, message),)


def _is_sampled(problem: Problem) -> bool:
    return isinstance(problem.source.profile, MeasuredRays)


def _losses(design: Design, light: Delivered) -> str:
    """The three shares whose product is the efficiency, and the one that takes most."""
    problem = design.problem
    passed = light.reflectance * light.on_target
    caught = min(light.efficiency / passed, 1) if passed else caught_flux(problem).share or 1
    spill = "a larger pattern would spill less"
    if spilled_on_purpose(design):
        spill += ", and so would a lower requirements.uniformity"
    key = problem.source.aperture_key
    face = problem.system.parts.noun
    losses = {
        f"the light that misses {face} 1: it needs a wider aperture (source.{key})": caught,
        _loss_at_faces(design, light): light.reflectance,
        f"the light that lands outside the pattern: {spill}": light.on_target,
    }
    worst = min(losses, key=losses.__getitem__)
    others = math.prod(share for name, share in losses.items() if name != worst)
    alone = others >= (problem.requirements.efficiency or 0)
    shown = [f"{share:.{2 if share > 0.99 else 1}%}" for share in losses.values()]
    return (
        f"{face.title()} 1 catches {shown[0]} of the source, the {face}s pass on {shown[1]} of "
        f"that, and {shown[2]} of it lands on the target. The largest loss is {worst}"
        + ("" if alone else f". Even without that loss, the efficiency would be {others:.4f}")
    )
