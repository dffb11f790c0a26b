"""What a report says: the figures under each of its top-level keys, and their findings."""

import hashlib
import json
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from femreflector.cad.shop import ShopFigures
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.judgement import NOISE_MARGIN
from femreflector.delivery.stop import MARGIN, share_on_margin
from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.formats.problem.tables import problem_tables
from femreflector.formats.report_file import Report
from femreflector.layouts.clearance import Clearance
from femreflector.layouts.hull_gaps import FACE_GAPS, GAPS
from femreflector.problem.flux import CaughtFlux, caught_flux
from femreflector.problem.problem import Problem
from femreflector.problem.requirements import UNFIT
from femreflector.raytrace.trace import Trace
from femreflector.report.record import Throughput
from femreflector.solver.settings import DEFAULT_TOLERANCE, USABLE_MISPLACED

_MOST_STRAY = 0.01  # the share of the flux that may stray from the beam's axis without a warning


def fingerprint(design: Design) -> str:
    """A hash that is equal for a design and its stored copy, and differs for any other design."""
    digest = hashlib.sha256(json.dumps(problem_tables(design.problem), sort_keys=True).encode())
    for field in (design.map_field, design.potential_field):
        digest.update(field.local.tobytes())
    for face in design.made.splines:
        digest.update(face.spline.coefficients.tobytes())
    return digest.hexdigest()


def solver_section(design: Design) -> Report:
    settings = design.solution.problem.solver
    return {
        "converged": design.converged,
        "method": settings.method,
        "degree": design.degree,
        "side": design.side,
        "nodes": design.nodes,
        "iterations": design.iterations,
        "tolerance": settings.aim,
        "estimated_misplaced": design.estimated_misplaced,
        "creased": design.creased,
        "levels": [asdict(level) for level in design.history],
    }


def mesh_findings(design: Design) -> Findings:
    """A finding if the meshes are too coarse. It is a failure if a stated tolerance is in force."""
    if not design.mesh_shortfall:
        return ()
    settings = design.problem.solver
    enforced = settings.tolerance is not None and settings.is_adaptive
    return (Finding(Kind.EXPORT, design.mesh_shortfall, fatal=enforced),)


def housing_findings(clearance: Clearance) -> Findings:
    """A failure if the source's housing is in the light. `obstruction` reports faces that are."""
    gaps_to_housing = [clearance.gaps.get(name, 0) for name in list(GAPS)[FACE_GAPS:]]
    if not any(gap < 0 for gap in gaps_to_housing):
        return ()
    radius = clearance.keep_out
    text = (
        f"light passes through the keep-out sphere of radius {radius:g} {clearance.units}. "
        f"`femreflector clear --keep-out {radius:g}` finds a layout where it does not"
    )
    return (Finding(Kind.HOUSING, text, fatal=True),)


def pattern_section(trace: Trace | Delivered) -> Report:
    return rounded_arrays({"wanted": trace.wanted, "traced": trace.irradiance})


def rounded_arrays(arrays: dict[str, np.ndarray]) -> Report:
    """Two-dimensional arrays as lists of rows, to five significant digits."""
    return {
        name: [[float(f"{value:.5g}") for value in row] for row in array.tolist()]
        for name, array in arrays.items()
    }


class _AccuracyLimit(NamedTuple):
    misplaced: float
    explanation: str  # completes "the trace finds … of the flux misplaced"
    fatal: bool


def accuracy_findings(problem: Problem, trace: Trace) -> Findings:
    """Compare a trace from a point with the tolerance, and check that its rays are collimated."""
    findings = []
    beyond_noise = trace.misplaced - NOISE_MARGIN * trace.noise
    for limit in _accuracy_limits(problem):
        if not beyond_noise <= limit.misplaced:  # NaN misses every limit
            text = f"the trace finds {trace.misplaced:.2%} of the flux misplaced{limit.explanation}"
            findings.append(Finding(Kind.ACCURACY, text, fatal=limit.fatal))
            break

    if problem.system.receiver.collimates and trace.stray > _MOST_STRAY:
        text = f"{trace.stray:.1%} of the flux leaves more than 1 mrad off the beam's axis"
        findings.append(Finding(Kind.ACCURACY, text))
    return tuple(findings)


def _accuracy_limits(problem: Problem) -> list[_AccuracyLimit]:
    """The limits on the misplaced share. Only the first one that is missed is reported."""
    tolerance = problem.solver.tolerance
    if not problem.solver.is_adaptive:
        advice = f"; {problem.solver.finer_mesh_advice}"
        return [_AccuracyLimit(tolerance or USABLE_MISPLACED, advice, fatal=False)]
    if tolerance is not None:
        not_allowed = f", more than solver.tolerance = {tolerance:g} allows"
        return [_AccuracyLimit(tolerance, not_allowed, fatal=True)]
    unusable = f", more than {USABLE_MISPLACED:.0%}; to accept that, set solver.tolerance"
    above_aim = f", more than the {DEFAULT_TOLERANCE:.1%} aimed for"
    return [
        _AccuracyLimit(USABLE_MISPLACED, unusable, fatal=True),
        _AccuracyLimit(DEFAULT_TOLERANCE, above_aim, fatal=False),
    ]


def estimated_section(design: Design) -> Report:
    """What stands for the delivered light of a point source whose trace was skipped."""
    unknown = dict.fromkeys(
        ["uniformity", "ripple", "peak", "on_target", "efficiency", "divergence", "arrival_angle"]
    )
    return {"model": "point", "misplaced": design.estimated_misplaced, "estimated": True} | unknown


def estimated_findings(design: Design) -> Findings:
    """The limit on the delivered light holds for that estimate too."""
    if design.estimated_misplaced <= UNFIT:
        return ()
    text = f"by the solver's estimate, over {UNFIT:.0%} of the delivered light is misplaced"
    return (Finding(Kind.LIGHT, text, fatal=True),)


def efficiency_section(
    problem: Problem, light: Throughput, blocked: float, given_reflectance: float | None
) -> Report:
    """The light that reaches the target: as shares of the caught and whole flux, and as a flux.

    `blocked` is the obstructed share. `given_reflectance` is that of each face, if the user has
    given one for a problem whose faces are perfect.
    """
    source = CaughtFlux(**light.source) if light.source else caught_flux(problem)

    # The losses that the light's own figures leave out.
    faces = len(problem.system.faces)
    reflected = 1.0 if given_reflectance is None else given_reflectance**faces
    surviving = reflected
    if not light.counts_obstruction:
        surviving *= 1 - blocked

    def share_on_target(share_in_cone: float) -> float:
        """The delivered share of a flux of which the aperture's cone holds `share_in_cone`."""
        if light.of_cone is None or light.on_target is None:
            return surviving * share_in_cone
        # An emitter off the origin can put more on face 1 than the cone holds. The share is
        # then one of the flux on the face.
        return surviving * min(share_in_cone * light.of_cone, light.on_target * light.reflectance)

    reflectance = given_reflectance
    if reflectance is None and not problem.optic.is_perfect:
        reflectance = light.reflectance ** (1 / faces)  # the light's figure is of all together

    caught_share = source.share or 1
    of_source = share_on_target(caught_share)
    flux = None
    peak_irradiance = None
    if source.flux is not None:
        flux = of_source * source.flux / caught_share
        if light.peak_irradiance is not None:
            peak_irradiance = reflected * light.peak_irradiance
    return {
        "reflectance": reflectance,
        "of_caught": share_on_target(share_in_cone=1),
        "of_source": None if source.share is None else of_source,
        "flux": flux,
        "unit": source.unit,
        "peak_irradiance": peak_irradiance,
    }


def whole_efficiency(part: Report) -> float:
    """The delivered share of the source's flux, or of the caught flux if that is all we know."""
    return part["of_caught"] if part["of_source"] is None else part["of_source"]


def efficiency_findings(
    problem: Problem, efficiency: float, given_reflectance: float | None
) -> Findings:
    """A reflectance from a flag only analyses, so a requirement that it breaks is a warning."""
    required = problem.requirements.efficiency
    if given_reflectance is None or required is None or efficiency >= required:
        return ()
    text = (
        f"at reflectance {given_reflectance:g} the efficiency is {efficiency:.4f}, but "
        f"requirements.efficiency is {required:g}; state {problem.optic.table}.coating, so that "
        "the design allows for it"
    )
    return (Finding(Kind.LIGHT, text),)


def stop_section(design: Design, first_face: ShopFigures, margin: float | None) -> Report:
    """The stop at the edge of face 1, and the light that it keeps off a solid's margin.

    Until a solid has been exported, `margin` is None and the usual one is assumed.
    """
    if margin is None:
        margin = MARGIN * min(first_face.aperture)
    problem = design.problem
    unmasked = share_on_margin(design, margin)
    if unmasked is not None and not problem.system.interfaces[0].is_free:
        # An entry fills the underside of its lens, so it takes in all the rest of the light too.
        unmasked = max(unmasked, 1 - (caught_flux(problem).share or 1))
    return {
        "half_angle": problem.source.half_angle,
        "aperture": first_face.aperture,
        "margin": margin,
        "misplaced_without": unmasked,
    }
