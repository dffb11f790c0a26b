"""What a report says: its parts, each with its own messages."""

import hashlib
import json
from dataclasses import asdict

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
from femreflector.layouts.hull_gaps import MIRROR_GAPS
from femreflector.problem.flux import CaughtFlux, caught_flux
from femreflector.problem.photometry import Photometry
from femreflector.problem.problem import Problem
from femreflector.problem.samples import Samples
from femreflector.problem.targets import Pixels
from femreflector.raytrace.trace import Trace
from femreflector.report.record import Throughput
from femreflector.solver.settings import DEFAULT_TOLERANCE, USABLE_MISPLACED

_MOST_STRAY = 0.01


def fingerprint(design: Design) -> str:
    """Equal for a design and its stored copy, and different for any other design."""
    digest = hashlib.sha256(json.dumps(problem_tables(design.problem), sort_keys=True).encode())
    for field in (design.map_field, design.potential_field):
        digest.update(field.local.tobytes())
    for face in design.made.splines:
        digest.update(face.spline.coefficients.tobytes())
    return digest.hexdigest()


def solver_part(design: Design) -> Report:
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
    settings = design.problem.solver
    text = design.mesh_shortfall
    enforced = settings.tolerance is not None and settings.mesh_size is None
    return (Finding(Kind.EXPORT, text, fatal=enforced),) if text else ()


def housing_findings(found: Clearance) -> Findings:
    """Mirrors in the light are the obstruction's to report. The housing is reported here."""
    text = (
        f"light passes through the keep-out sphere of radius {found.keep_out:g} {found.units}. "
        f"`femreflector clear --keep-out {found.keep_out:g}` finds a layout where it does not"
    )
    shaded = any(gap < 0 for gap in list(found.gaps.values())[MIRROR_GAPS:])
    return (Finding(Kind.HOUSING, text, fatal=True),) if shaded else ()


def pattern_part(trace: Trace | Delivered) -> Report:
    return rounded_arrays({"wanted": trace.wanted, "traced": trace.irradiance})


def rounded_arrays(arrays: dict[str, np.ndarray]) -> Report:
    return {
        name: [[float(f"{value:.5g}") for value in row] for row in array.tolist()]
        for name, array in arrays.items()
    }


def accuracy_findings(problem: Problem, trace: Trace) -> Findings:
    """Hold a trace from a point against the tolerance."""
    given = problem.solver.tolerance
    certain = trace.misplaced - NOISE_MARGIN * trace.noise
    if problem.solver.mesh_size is not None:
        rules = [
            (given or USABLE_MISPLACED, "; make solver.mesh_size smaller, or leave it out", False)
        ]
    elif given is not None:
        rules = [(given, f", more than solver.tolerance = {given:g} allows", True)]
    else:
        rules = [
            (
                USABLE_MISPLACED,
                f", more than {USABLE_MISPLACED:.0%}; to accept that, set solver.tolerance",
                True,
            ),
            (DEFAULT_TOLERANCE, f", more than the {DEFAULT_TOLERANCE:.1%} aimed for", False),
        ]
    found = f"the trace finds {trace.misplaced:.2%} of the flux misplaced"
    missed = [Finding(Kind.ACCURACY, found + why, f) for at, why, f in rules if not certain <= at]
    stray = f"{trace.stray:.1%} of the flux leaves more than 1 mrad off the beam's axis"
    findings = missed[:1]
    if problem.system.receiver.collimates and trace.stray > _MOST_STRAY:
        findings.append(Finding(Kind.ACCURACY, stray))
    return tuple(findings)


def estimated_part(design: Design) -> Report:
    """What stands for the delivered light of a point source whose trace was skipped."""
    unknown = dict.fromkeys(["uniformity", "ripple", "on_target", "efficiency", "divergence"])
    return {"model": "point", "misplaced": design.estimated_misplaced, "estimated": True} | unknown


def efficiency_part(
    problem: Problem, light: Throughput, blocked: float, given: float | None
) -> Report:
    """The share of the source's flux that reaches the target, with any `given` reflectance."""
    source = CaughtFlux(**light.source) if light.source else caught_flux(problem)
    reflected = 1.0 if given is None else given**2
    unblocked = reflected
    if light.of_cone is None or light.model == "waves":  # only a trace counts obstruction
        unblocked *= 1 - blocked

    def passed(cone: float) -> float:
        """Of a flux that the aperture's cone holds this share of."""
        if light.of_cone is None or light.on_target is None:
            return unblocked * cone
        # An emitter off the origin can put more on face 1 than the cone holds. The share is
        # then one of the flux on the face.
        return unblocked * min(cone * light.of_cone, light.on_target * light.reflectance)

    peak = None if source.flux is None else light.peak_irradiance
    stated = None if problem.optic.is_perfect else light.reflectance**0.5
    share = source.share or 1
    return {
        "reflectance": stated if given is None else given,
        "of_caught": passed(1),
        "of_source": None if source.share is None else passed(share),
        "flux": None if source.flux is None else passed(share) * source.flux / share,
        "unit": source.unit,
        "peak_irradiance": None if peak is None else reflected * peak,
    }


def whole_efficiency(part: Report) -> float:
    """Of the source's flux, or of the cone's where that is not known."""
    return part["of_caught"] if part["of_source"] is None else part["of_source"]


def efficiency_findings(problem: Problem, efficiency: float, given: float | None) -> Findings:
    """A reflectance from a flag only analyses, so a requirement that it breaks is a warning."""
    least = problem.requirements.efficiency
    if given is None or least is None or efficiency >= least:
        return ()
    text = (
        f"at reflectance {given:g} the efficiency is {efficiency:.4f}, but requirements.efficiency "
        f"is {least:g}; state {problem.optic.table}.coating, so that the design allows for it"
    )
    return (Finding(Kind.LIGHT, text),)


def stop_part(design: Design, first: ShopFigures, margin: float | None) -> Report:
    """The stop at the edge of face 1, and the light that it keeps off a solid's margin."""
    margin = MARGIN * min(first.aperture) if margin is None else margin
    return {
        "half_angle": design.problem.source.half_angle,
        "aperture": first.aperture,
        "margin": margin,
        "misplaced_without": share_on_margin(design, margin),
    }


def readings_part(problem: Problem) -> Report:
    """How the files of the source, the target and the coating were read, in a line each."""
    profiles = {"source": problem.source.profile, "target": problem.target.profile}
    kinds = Photometry | Pixels | Samples
    read = {k: p.reading for k, p in profiles.items() if isinstance(p, kinds)}
    read["coating"] = problem.mirrors.reading or ""
    return {name: line for name, line in read.items() if line}
