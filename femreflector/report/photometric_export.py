"""The format `ies`: the stated source's delivered light, as a file for lighting programs."""

from pathlib import Path

import numpy as np

from femreflector.delivery.far_field import FarFieldSamples, intensity_table
from femreflector.delivery.light import light_model
from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.formats.photometry.ies_writer import ABSOLUTE, write_ies
from femreflector.geometry.coordinates import abs2
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES
from femreflector.raytrace.arrival import FINEST_ANGLE
from femreflector.report.record import Export

FILE_NAME = "design.ies"
NOMINAL_LUMENS = 1000.0  # of a source whose own flux is not known in lumens
# A photometric file holds where the last face's width is at most this share of the beam's.
POINT_LIKE = 0.2


def export_ies(design: Design, folder: Path, blocked: float, reflectance: float | None) -> Export:
    """Write the file into the folder.

    `blocked` is the obstructed share. `reflectance` is that of each face, if the user has given one
    for perfect faces.
    """
    problem = design.problem
    samples = light_model(problem).far_field_samples(design)
    if not (samples.flux.sum() > 0 and blocked < 1):
        text = f"{FILE_NAME} was not written, as no light leaves the last face"
        return Export([], {}, (Finding(Kind.EXPORT, text, fatal=True),))

    caught = caught_flux(problem)
    share = caught.share or 1
    is_absolute = caught.flux is not None and caught.unit == "lm"
    cone_flux = caught.flux if is_absolute and caught.flux else NOMINAL_LUMENS * share
    # An emitter off the origin may put more on face 1 than the cone holds, but not more than it
    # has.
    cone_flux /= max(share * samples.flux.sum(), 1)
    cone_flux *= 1 - blocked
    if reflectance is not None:
        cone_flux *= reflectance ** len(problem.system.faces)
    table = intensity_table(samples, cone_flux)

    last_face = design.made.coarse[-1].points @ problem.system.receiver.frame[:, :2]
    sides = np.ptp(last_face, axis=0)
    length, width = sides * MILLIMETRES[problem.units] / 1000
    lamp_lumens = ABSOLUTE if is_absolute else NOMINAL_LUMENS
    write_ies(folder / FILE_NAME, table, lamp_lumens, (length, width))

    rms_angle = _rms_angle(samples)
    beyond = float(sides.max() / (POINT_LIKE * 2 * max(rms_angle, FINEST_ANGLE)))
    figures = {
        "lumens": table.flux,
        "peak_candela": table.peak,
        "absolute": is_absolute,
        "holds_beyond": beyond,
    }
    return Export([FILE_NAME], figures, _findings(problem, beyond))


def _rms_angle(samples: FarFieldSamples) -> float:
    return float(np.sqrt(np.average(abs2(samples.angles), weights=samples.flux)))


def _findings(problem: Problem, beyond: float) -> Findings:
    """Warnings of what a lighting program would get wrong."""
    is_sharp = not problem.is_blurred and light_model(problem).wavelength(problem) is None
    if is_sharp and problem.system.receiver.collimates:
        text = (
            f"{FILE_NAME} has the right flux, but its intensities mean nothing, because these rays "
            "leave exactly parallel. State the source's size"
        )
    elif problem.layout.target_distance < beyond:
        text = (
            f"{FILE_NAME} holds the far field, which forms only beyond about {beyond:,.0f} "
            f"{problem.units}. A lighting program will not show the pattern on the nearer target"
        )
    else:
        return ()
    return (Finding(Kind.EXPORT, text),)
