"""Whether the delivered light is good enough, and if not, why not and what would help."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from femreflector.delivery.causes import cause
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.light import model_of_light, trades_light
from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.sampling import SURVEY_RAYS
from femreflector.problem.flux import caught_flux
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.problem import Problem
from femreflector.problem.requirements import DOUBTFUL, LOWER_LIMITS, UNFIT, Requirements
from femreflector.raytrace.detector import detect
from femreflector.raytrace.sequential import SequentialTracer

ADDED_BY_ERRORS = 0.01  # the misplaced share that errors may add, where the problem sets no limit
NOISE_MARGIN = 1.5  # a factor on the tracer's noise, which is itself an estimate
RMS_PER_MISPLACED = math.sqrt(2 * math.pi)  # a bin's relative error, if the errors are Gaussian
# The peak that noise alone can give, for each unit of it in the misplaced share. The brightest of
# 2,500 bins lies nearly four standard deviations up, and a dim bin's own are twice as large.
PEAK_PER_NOISE = 8 * RMS_PER_MISPLACED

# Faults that misplace little flux, and that get a warning past these:
HOLE = 0.25  # of uniformity; even a wholly blurred corner keeps that much
ABERRATED = 0.25  # waves RMS, where a focus keeps less than a tenth of its peak
ABSORBING = 0.25  # passed on by both faces: each then takes more than it passes

ALREADY_MISSED = "The system misses that as it is designed, so mend that first"


class Worst(NamedTuple):
    """The worst value of each figure over a family of systems."""

    misplaced: float
    uniformity: float
    efficiency: float
    peak: float
    arrival_angle: float

    @classmethod
    def of(cls, light: Delivered) -> "Worst":
        return cls._make(getattr(light, name) for name in cls._fields)

    @classmethod
    def among(cls, cases: Iterable["Worst"]) -> "Worst":
        columns = zip(cls._fields, zip(*cases, strict=True), strict=True)
        return cls._make(min(c) if name in LOWER_LIMITS else max(c) for name, c in columns)


def judged(design: Design, light: Delivered) -> Findings:
    """All that is wrong with the delivered light.

    It is compared with the requirements, and with the default limits that they do not replace.
    Other faults get warnings.
    """
    problem = design.problem
    findings = _missed_requirements(design, light) + _missed_default_limits(design, light)
    if not findings and light.misplaced <= DOUBTFUL:
        findings = _local_faults(problem, light)
    return findings + _other_faults(design, light) + _ray_file_doubts(problem, light)


def judged_worst(
    design: Design, light: Delivered, worst: Worst, when: str, advice: str
) -> Findings:
    """Compare the worst of a family of systems with the requirements and the default limits.

    `light` is what the system delivers as it is designed. `when` opens the message and names the
    family. `advice` ends it, unless the designed system misses the same limits.
    """
    problem = design.problem
    failures = shortfalls(problem, worst)
    if failures:
        if failures.keys() <= shortfalls(problem, light).keys():
            advice = ALREADY_MISSED
        text = f"{when}, {', and '.join(failures.values())}. {advice}"
        return (Finding(Kind.LIGHT, text, fatal=True),)

    at_worst = _net_misplaced(design, light, worst.misplaced)
    if problem.requirements.misplaced is not None or at_worst <= DOUBTFUL:
        return ()
    as_designed = _net_misplaced(design, light, light.misplaced)
    if as_designed > UNFIT:
        advice = ALREADY_MISSED
    elif as_designed > DOUBTFUL and at_worst <= min(as_designed + ADDED_BY_ERRORS, UNFIT):
        return ()  # the design's own warning has said it, and named the true cause
    text = f"{when}, {worst.misplaced:.1%} of the delivered light is misplaced. {advice}"
    return (_default_limit_finding(text, at_worst),)


def spread_findings(design: Design, light: Delivered, worst: Worst | None) -> Findings:
    """Judge the worst figures over the stated spread of the source's width, if there is one."""
    problem = design.problem
    source = problem.source
    if source.spread is None or worst is None:
        return ()

    key = f"source.{source.aperture_key}"
    if problem.has_open_aperture and problem.requirements:
        advice = f"No {key} was found that meets the requirements; ease them, or select the sources"
    else:
        steps = "state [requirements]"
        if not problem.has_open_aperture:
            steps = f"leave {key} out and {steps}"
        advice = (
            f"No fixed faces remove that. A smaller {key} makes the pattern steadier, and a larger "
            f"one keeps more light; {steps}, and it is chosen to suit"
        )
    return judged_worst(design, light, worst, f"within source.spread = {source.spread:g}", advice)


def meets(needs: Requirements, light: Any) -> dict[str, Any]:
    """For each stated requirement, whether `light`'s figure of that name meets it.

    A figure may be an array, and then so is its answer.
    """
    met = {}
    for name, limit in needs.limits.items():
        figure = getattr(light, name)
        met[name] = figure >= limit if name in LOWER_LIMITS else figure <= limit
    return met


def shortfalls(problem: Problem, light: Delivered | Worst) -> dict[str, str]:
    """For each requirement that is missed, a clause that says by how much."""
    needs = problem.requirements
    figures = {
        "misplaced": f"{light.misplaced:.2%} is misplaced",
        "uniformity": f"the uniformity is {light.uniformity:.4f}",
        "efficiency": f"the efficiency is {light.efficiency:.4f}",
        "peak": f"the peak is {light.peak:.4f}",
        "arrival_angle": f"the arrival angle is {math.degrees(light.arrival_angle):.4g}°",
    }
    return {
        name: f"{figures[name]}, but requirements.{name} is {getattr(needs, name):g}"
        for name, is_met in meets(needs, light).items()
        if not is_met
    }


def _missed_requirements(design: Design, light: Delivered) -> Findings:
    failures = shortfalls(design.problem, light)
    if not failures:
        return ()
    sentences = [f"the delivered light misses what is required: {', and '.join(failures.values())}"]
    if failures.keys() & {"misplaced", "uniformity", "peak"}:
        sentences.append(_main_cause(design, light))
    if "arrival_angle" in failures:
        sentences.append(design.problem.system.receiver.narrower_arrival)
    if "efficiency" in failures:
        sentences.append(_account_of_losses(design, light))
    return (Finding(Kind.LIGHT, ". ".join(sentences), fatal=True),)


def _missed_default_limits(design: Design, light: Delivered) -> Findings:
    if design.problem.requirements.misplaced is not None:
        return ()
    misplaced = _net_misplaced(design, light, light.misplaced)
    if misplaced <= DOUBTFUL:
        return ()
    message = f"{light.misplaced:.1%} of the delivered light is misplaced"
    spilled = spilled_on_purpose(design)
    if spilled:
        message += f", and only {spilled:.1%} is spilled on purpose, for requirements.uniformity"
    return (_default_limit_finding(f"{message}. {_main_cause(design, light)}", misplaced),)


def _default_limit_finding(text: str, misplaced: float) -> Finding:
    """A warning for a misplaced share past DOUBTFUL, or a failure if it is past UNFIT or NaN."""
    return Finding(Kind.LIGHT, text, fatal=not misplaced <= UNFIT, severity=misplaced / DOUBTFUL)


def _main_cause(design: Design, light: Delivered) -> str:
    unexplained = light.misplaced - spilled_on_purpose(design)
    aim = design.problem.requirements.misplaced or DOUBTFUL
    return cause(design, light, unexplained, aim)


def _net_misplaced(design: Design, light: Delivered, misplaced: float) -> float:
    """The part of a misplaced share that counts towards the default limits.

    The trace's noise is taken off in quadrature, and then what is spilled on purpose.
    """
    # A lattice's noise adds to `misplaced`, though little in the bins of a blurred edge, which
    # hold most of so large an error. A ray file's has been taken off already.
    noise = 0 if _is_ray_file(design.problem) else NOISE_MARGIN * light.noise
    without_noise = math.sqrt(max(misplaced**2 - noise**2, 0))
    return without_noise - spilled_on_purpose(design)


def spilled_on_purpose(design: Design) -> float:
    """The share that faces, which were reshaped for a required uniformity, send off the target."""
    problem = design.problem
    was_reshaped = bool(design.made.splines) and problem.is_blurred
    if not (was_reshaped and trades_light(problem)):
        return 0.0

    def traced_spill() -> float:
        tracer = SequentialTracer.of(problem, design.mirrors, design.solution.analyses)
        on_target = [lambda y, flux: flux @ problem.target.is_lit(y)]
        sums = detect(tracer, 2 * SURVEY_RAYS, binnings=on_target, emitter=problem.source.emitter)
        return max(1 - float(sums.patterns[0] / (sums.flux * sums.reflectance)), 0.0)

    return design.solution.analyses.result("spill", design.made, problem, traced_spill)


def _local_faults(problem: Problem, light: Delivered) -> Findings:
    """A warning of a hole or of fine fringes, in a pattern that misplaces little as a whole."""
    fault = model_of_light(light).fringe_fault(light)
    if fault is None and problem.requirements.uniformity is None and light.uniformity < HOLE:
        fault = f"has a dark part, where the uniformity falls to {light.uniformity:.2f}"
    if fault is None:
        return ()
    return (Finding(Kind.LIGHT, f"little light is misplaced, but the pattern {fault}"),)


def _peak_findings(problem: Problem, light: Delivered) -> Findings:
    """A warning of a bright spot or rim, unless a requirement says how bright it may be."""
    usual = model_of_light(light).usual_peak
    if problem.requirements.peak is not None or usual is None:
        return ()
    if light.peak <= max(usual, PEAK_PER_NOISE * light.noise):
        return ()
    text = (
        f"the pattern has a peak of {light.peak:.0%} above its mean, where {usual:.0%} is usual. "
        "State requirements.peak to allow that, or to trade other figures for a lower one"
    )
    return (Finding(Kind.LIGHT, text, severity=light.peak / usual / 2),)


def _other_faults(design: Design, light: Delivered) -> Findings:
    """Warnings of what the misplaced share does not show: the peak, the wavefront and the flux."""
    problem = design.problem
    findings = list(_peak_findings(problem, light))

    wavefront_counts = problem.system.receiver.collimates
    if wavefront_counts and light.wavefront is not None and light.wavefront > ABERRATED:
        text = (
            f"the wavefront is {light.wavefront:.2g} waves RMS from a plane, so the beam will not "
            "focus or travel as a collimated one does"
        )
        findings.append(Finding(Kind.LIGHT, text, severity=light.wavefront / ABERRATED))

    if problem.requirements.efficiency is None and light.reflectance < ABSORBING:
        loss = _loss_at_faces(design, light)
        text = f"{_passing(problem)} only {light.reflectance:.1%} of the light, because of {loss}"
        severity = ABSORBING / (light.reflectance + 1e-9)
        findings.append(Finding(Kind.LIGHT, text, severity=severity))

    if problem.requirements.efficiency is not None and caught_flux(problem).share is None:
        text = (
            "the source's whole flux is not known, so requirements.efficiency is held against the "
            "flux in the aperture alone"
        )
        findings.append(Finding(Kind.LIGHT, text))
    return tuple(findings)


def _passing(problem: Problem) -> str:
    return "the two faces pass on" if len(problem.system.faces) == 2 else "the face passes on"


def _loss_at_faces(design: Design, light: Delivered) -> str:
    """Name whichever takes more of the light, the roughness or the material, and its remedy."""
    problem = design.problem
    rays, flux = design.solution.survey
    specular = float(flux @ problem.specular(*problem.system.directions(rays)))
    # The reflectance is the specular share times the material's. This asks which is smaller.
    if specular**2 < light.reflectance:
        return f"scatter: it needs a lower {problem.optic.table}.roughness"
    if (1 - problem.absorption.axial_loss) ** 2 < light.reflectance:
        return "absorption: it needs a thinner lens, or a clearer lens.material"
    loss = problem.system.parts.loss_name
    return f"{loss}: it needs a coating that is better at this wavelength"


def _ray_file_doubts(problem: Problem, light: Delivered) -> Findings:
    """A warning if a ray file's noise leaves it open on which side of a limit the light lies."""
    if not _is_ray_file(problem):
        return ()
    needs = problem.requirements
    limits = (needs.misplaced,) if needs.misplaced else (DOUBTFUL, UNFIT)

    # The distance to each limit, as a misplaced share.
    distances = [abs(light.misplaced - limit) for limit in limits]
    if needs.uniformity:
        distances.append(abs(light.uniformity - needs.uniformity) / RMS_PER_MISPLACED)

    is_clear_of_limits = min(distances) >= NOISE_MARGIN * light.noise
    is_precise = light.noise <= limits[0] / 2
    if is_clear_of_limits and is_precise:
        return ()
    message = (
        f"the ray file is too small to judge the pattern: it gives "
        f"{light.misplaced:.1%} ± {light.noise:.1%} misplaced. Use a file with more rays"
    )
    return (Finding(Kind.INPUT, message),)


def _is_ray_file(problem: Problem) -> bool:
    """Whether the source is known only from a ray file."""
    return isinstance(problem.source.profile, MeasuredRays)


def _account_of_losses(design: Design, light: Delivered) -> str:
    """Sentences on the three shares whose product is the efficiency, and on the largest loss."""
    problem = design.problem
    caught = _caught_share(problem, light)

    # Each loss is put in words, with its remedy, beside the share that it leaves.
    key = problem.source.aperture_key
    noun = problem.system.parts.noun
    spill_remedy = "a larger pattern would spill less"
    if spilled_on_purpose(design):
        spill_remedy += ", and so would a lower requirements.uniformity"
    share_left = {
        f"the light that misses {noun} 1: it needs a wider aperture (source.{key})": caught,
        _loss_at_faces(design, light): light.reflectance,
        f"the light that lands outside the pattern: {spill_remedy}": light.on_target,
    }
    largest_loss = min(share_left, key=lambda loss: share_left[loss])
    passing = f"the {noun}s pass on" if len(problem.system.faces) == 2 else "it passes on"
    text = (
        f"{noun.title()} 1 catches {_percent(caught)} of the source, {passing} "
        f"{_percent(light.reflectance)} of that, and {_percent(light.on_target)} of it lands on "
        f"the target. The largest loss is {largest_loss}"
    )

    without_it = math.prod(share for loss, share in share_left.items() if loss != largest_loss)
    if without_it >= (problem.requirements.efficiency or 0):
        return text
    return f"{text}. Even without that loss, the efficiency would be {without_it:.4f}"


def _caught_share(problem: Problem, light: Delivered) -> float:
    """The share of the source's flux that face 1 catches."""
    passed = light.reflectance * light.on_target
    if not passed:  # the efficiency is then 0, whatever is caught
        return caught_flux(problem).share or 1
    return min(light.efficiency / passed, 1)


def _percent(share: float) -> str:
    """A share near 1 gets one more digit, so that its loss still shows."""
    return f"{share:.2%}" if share > 0.99 else f"{share:.1%}"
