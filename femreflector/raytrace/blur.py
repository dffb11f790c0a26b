"""How far a source's size, or its wavelength, blurs the pattern of two given faces.

Both follow from one pencil of rays: those that pass through one point of face 1.
"""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from femreflector.findings import Finding, Findings, HasFindings, Kind
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.frames import Pose
from femreflector.problem.emitters import Emitter, centre_of
from femreflector.problem.sources import in_length
from femreflector.raytrace.sequential import ALIGNED, Poses, SequentialTracer

_WASHED_OUT = 0.1  # the share of the flux that the blur may move without a warning
_CELLS = 250
_PENCILS = 2**14
_NUDGE = 1e-6  # radians, and radii of face 1: small enough for the rays to move in proportion


@dataclass(frozen=True)
class Diffraction(HasFindings):
    """The figures that need a wavelength."""

    wavelength: float  # in nanometres
    path_waves: float  # the RMS spread of the path, in waves
    blur: float  # the Fresnel length √(λ z): finer detail does not survive
    misplaced: float  # the share of the flux that diffraction moves
    # The wave that gave that share. Without one, the share is that of a Gaussian blur.
    wave: Any = field(default=None, repr=False, compare=False)

    @property
    def findings(self) -> Findings:
        text = (
            f"diffraction at {self.wavelength:g} nm washes out detail finer than about "
            f"{self.blur:.2g} and moves some {self.misplaced:.0%} of the flux, so geometrical "
            "optics does not hold here; make the pattern larger or the path shorter"
        )
        return (Finding(Kind.DIFFRACTION, text),) if self.misplaced > _WASHED_OUT else ()

    def to_dict(self) -> dict[str, Any]:
        figures = {f.name: getattr(self, f.name) for f in fields(self) if f.repr}
        return figures | {"estimated": self.wave is None}


def emitter_blur(tracer: SequentialTracer, emitter: Emitter, plane: float) -> float:
    """The width of what one point of face 1 lights: the emitter's image, and scatter.

    It is the side of the even square that has the same spread, on average over the flux.
    """
    steps, _, flux = _pencils(tracer, plane, centre_of(emitter), emitter, ALIGNED)
    scatter = scatter_spread(tracer, plane) if tracer.rms_slope else np.zeros(2)
    return float(np.sqrt(6 * (flux @ steps**2 + scatter @ scatter)))


def scatter_spread(tracer: SequentialTracer, plane: float) -> np.ndarray:
    """How far fine slopes move a ray on the plane, RMS along a1 and a2."""
    faint = tracer.with_slope(_NUDGE)  # so that no ray leaves face 2
    bundles = [each.follow(0, _PENCILS) for each in (tracer.with_slope(0), faint)]
    steps = np.subtract(*(tracer.arrivals(bundle, plane)[0] for bundle in bundles))
    seen = np.isfinite(steps)
    squares = np.average(to_pairs(steps[seen]) ** 2, axis=0, weights=bundles[0].flux[seen])
    return np.sqrt(squares) * tracer.rms_slope / _NUDGE


def diffraction(
    tracer: SequentialTracer, wavelength: float, path_spread: float, plane: float
) -> Diffraction:
    """A pencil spreads as it would in some length of free space, and so does the wave."""
    turn = Rotation.from_rotvec([_NUDGE, _NUDGE, 0]).as_matrix()
    nudge = Pose(turn, _NUDGE * tracer.surfaces[0].radius * np.array([1, 1, 0]))
    steps, turns, flux = _pencils(tracer, plane, Emitter(), Emitter(), Poses(source=nudge))
    problem = tracer.problem
    distance = flux @ steps / (flux @ turns)
    length = in_length(wavelength, problem.units)
    blur = math.sqrt(length * distance)
    # The Gaussian of the same width as the Fresnel kernel exp(iπ r² / λz).
    sigma = blur / math.sqrt(2 * math.pi)
    low, high = problem.target.outline.box
    wanted = problem.target.wanted(_CELLS)
    along, across = (_smearing(sigma * _CELLS / s) for s in ((high - low).real, (high - low).imag))
    kept = np.minimum(wanted, along @ wanted @ across).sum()
    return Diffraction(wavelength, path_spread / length, blur, max(1 - float(kept), 0.0))


def _pencils(
    tracer: SequentialTracer, plane: float, before: Emitter, after: Emitter, poses: Poses
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How far each ray moves on the plane and turns as the source changes, and its share."""
    bundles = tracer.follow(0, _PENCILS, before), tracer.follow(0, _PENCILS, after, poses)
    one, other = (np.array(tracer.arrivals(bundle, plane)) for bundle in bundles)
    steps, turns, _ = abs(one - other)
    seen = np.isfinite(steps) & (bundles[1].flux > 0)
    return steps[seen], turns[seen], bundles[1].flux[seen] / bundles[1].flux[seen].sum()


def _smearing(sigma: float) -> np.ndarray:
    """What a Gaussian of `sigma` cells carries from the middle of each cell into each other."""
    edges = (np.arange(_CELLS + 1) - 0.5) / (sigma * math.sqrt(2))
    cells = np.arange(_CELLS)
    return np.diff([math.erf(edge) for edge in edges])[abs(cells[:, None] - cells)] / 2
