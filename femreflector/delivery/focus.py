"""What diffraction allows of a pattern at the focus of the user's lens, and what that lens needs.

Dickey's number β = 2 √(2π) w y0 / (λ f) tells how well a Gaussian beam can be shaped. w is its 1/e²
radius, and y0 is half the pattern's width (F. M. Dickey, Laser Beam Shaping, 2nd edition, 2014,
chapter 2). A beam that is not perfect counts as if its wavelength were M² times as long.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.statistics import second_moment_widths
from femreflector.problem.sources import in_length
from femreflector.systems.focal_plane import FocalPlane

FLAT_BETA = 4.0  # below this, the top is hardly flat
ADVISED_BETA = 8.0


@dataclass(frozen=True)
class Focus:
    """Pairs are along a1 and a2. Those that need a wavelength are None without one."""

    lens_aperture: float  # the diameter that takes in every ray
    beam_widths: tuple[float, ...]  # D4σ, as the light leaves the face
    spot: tuple[float, ...] | None = None  # the 1/e² widths of the beam's own focus
    width_in_spots: tuple[float, ...] | None = None
    beta: tuple[float, ...] | None = None
    findings: Findings = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "findings"}


def focus_of(design: Design) -> Focus | None:
    """The figures of the focus, or None if the pattern lies at none."""
    problem = design.problem
    receiver = problem.system.receiver
    if not isinstance(receiver, FocalPlane):
        return None

    rays, flux = design.solution.survey
    *_, outgoing = design.solution.system.directions(rays)
    lens_aperture = receiver.lens_aperture(rays.second, outgoing)
    widths = second_moment_widths(receiver.parts_in_plane(rays.second), flux)
    if problem.source.mean_wavelength is None:
        return Focus(lens_aperture, tuple(widths.tolist()))

    quality = np.broadcast_to(getattr(problem.source, "m2", 1.0), 2)  # along e1 and e2
    if not np.allclose(problem.layout.frame[[0, 1], [1, 0]], 0):  # a1 and a2 mix those two
        quality = quality.max()
    wavelength = quality * in_length(problem.source.mean_wavelength, problem.units)
    low, high = problem.target.outline.box
    sides = to_pairs(high - low)
    spot = 4 * wavelength * receiver.focal_length / (math.pi * widths)
    beta = math.sqrt(2 * math.pi) * widths * sides / (2 * wavelength * receiver.focal_length)
    return Focus(
        lens_aperture,
        beam_widths=tuple(widths.tolist()),
        spot=tuple(spot.tolist()),
        width_in_spots=tuple((sides / spot).tolist()),
        beta=tuple(beta.tolist()),
        findings=_beta_findings(beta, widths, receiver.focal_length, problem.units),
    )


def _beta_findings(
    beta: np.ndarray, widths: np.ndarray, focal_length: float, units: str
) -> Findings:
    axis = int(beta.argmin())
    if beta[axis] >= FLAT_BETA:
        return ()
    factor = ADVISED_BETA / beta[axis]
    text = (
        f"the pattern is so narrow along a{axis + 1} that its top is hardly flat: β is "
        f"{beta[axis]:.2g}, and should be over {FLAT_BETA:g}. For a β of {ADVISED_BETA:g}, "
        f"widen the beam from {widths[axis]:.3g} to {factor * widths[axis]:.3g} {units}, or set "
        f"layout.focal_length = {focal_length / factor:.3g}"
    )
    return (Finding(Kind.DIFFRACTION, text, severity=FLAT_BETA / beta[axis]),)
