"""How far a source's size, or its wavelength, blurs the pattern of two given faces.

Both follow from one pencil of rays: those that pass through one point of face 1.
"""

import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from femreflector.findings import Finding, Findings, HasFindings, Kind
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.frames import Pose
from femreflector.problem.emitters import Emitter, centre_of
from femreflector.problem.sources import in_length
from femreflector.raytrace.sequential import ALIGNED, Poses, SequentialTracer

_WASHED_OUT = 0.1  # the share of the flux that the blur may move without a warning
_CELLS = 250  # a side of the grid on which the pattern is blurred
_PENCILS = 2**14  # the points of face 1 over which a mean is taken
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


class _Pencils(NamedTuple):
    """How the ray through each point of face 1 responds to a change of the source."""

    shifts: np.ndarray  # how far it moves on the target plane
    turns: np.ndarray  # how far it turns, in radians
    shares: np.ndarray  # of the flux


def emitter_blur(tracer: SequentialTracer, emitter: Emitter, plane: float) -> float:
    """The width of what one point of face 1 lights: the emitter's image, and scatter.

    It is the side of the even square that has the same spread, on average over the flux. `plane`
    is the target's distance. Both are in the problem's units.
    """
    pencils = _pencils(tracer, plane, before=centre_of(emitter), after=emitter, poses=ALIGNED)
    scatter = scatter_spread(tracer, plane) if tracer.rms_slope else np.zeros(2)
    mean_square_radius = pencils.shares @ pencils.shifts**2 + scatter @ scatter
    # An even square with the side a has the mean square radius a² / 6.
    return float(np.sqrt(6 * mean_square_radius))


def scatter_spread(tracer: SequentialTracer, plane: float) -> np.ndarray:
    """How far fine slopes move a ray on the plane, RMS along a1 and a2.

    It is traced with faint slopes, so that no ray leaves face 2, and scaled to the real ones.
    """
    smooth = tracer.with_slope(0).follow(start=0, count=_PENCILS)
    rough = tracer.with_slope(_NUDGE).follow(start=0, count=_PENCILS)
    shifts = tracer.arrivals(smooth, plane).places - tracer.arrivals(rough, plane).places
    arrived = np.isfinite(shifts)
    mean_squares = np.average(to_pairs(shifts[arrived]) ** 2, axis=0, weights=smooth.flux[arrived])
    return np.sqrt(mean_squares) * tracer.rms_slope / _NUDGE


def diffraction(
    tracer: SequentialTracer, wavelength: float, path_spread: float, plane: float
) -> Diffraction:
    """Estimate the figures of diffraction from rays alone, as a Gaussian blur of the pattern.

    `wavelength` is in nanometres. The RMS `path_spread` and the target's distance `plane` are in
    the problem's units.
    """
    problem = tracer.problem
    wavelength_in_units = in_length(wavelength, problem.units)
    if problem.system.receiver.collimates:
        distances = np.full(2, _equivalent_distance(tracer, plane))
    else:
        distances = _magnified_distances(tracer, plane)
    fresnel_lengths = np.sqrt(wavelength_in_units * distances)

    # The Gaussians of the same widths as the Fresnel kernel exp(iπ r² / λz).
    sigma1, sigma2 = fresnel_lengths / math.sqrt(2 * math.pi)
    low, high = problem.target.outline.box
    size = high - low
    wanted = problem.target.wanted(_CELLS)
    blur_along_a1 = _gaussian_blur_matrix(sigma1 * _CELLS / size.real)
    blur_along_a2 = _gaussian_blur_matrix(sigma2 * _CELLS / size.imag)
    kept = np.minimum(wanted, blur_along_a1 @ wanted @ blur_along_a2).sum()

    return Diffraction(
        wavelength=wavelength,
        path_waves=path_spread / wavelength_in_units,
        blur=float(fresnel_lengths.min()),
        misplaced=max(1 - float(kept), 0.0),
    )


def _equivalent_distance(tracer: SequentialTracer, plane: float) -> float:
    """The length of free space in which a pencil would spread as it does on its way to the plane.

    A wave diffracts as it would over that length. It is the rays' mean shift over their mean turn,
    when the source is nudged. The nudge both moves and turns it, so that any source responds.
    """
    rotation = Rotation.from_rotvec([_NUDGE, _NUDGE, 0]).as_matrix()
    shift = _NUDGE * tracer.surfaces[0].radius * np.array([1, 1, 0])
    nudged = Poses(source=Pose(rotation, shift))
    pencils = _pencils(tracer, plane, before=Emitter(), after=Emitter(), poses=nudged)
    return pencils.shares @ pencils.shifts / (pencils.shares @ pencils.turns)


def _magnified_distances(tracer: SequentialTracer, plane: float) -> np.ndarray:
    """The same for one freeform face, along a1 and a2: the throw, times the magnification."""
    screen = tracer.problem.system.screen.at(plane)
    bundle = tracer.follow(start=0, count=_PENCILS)
    places = tracer.arrivals(bundle, plane).places
    arrived = np.isfinite(places)
    points = bundle.legs[-1].origins[arrived]
    throw = np.linalg.norm(screen.sight_lines(points, places[arrived]), axis=-1).mean()

    def variances(places: np.ndarray) -> np.ndarray:
        return np.cov(to_pairs(places).T, aweights=bundle.flux[arrived]).diagonal()

    return throw * np.sqrt(variances(places[arrived]) / variances(screen.parts_in_plane(points)))


def _pencils(
    tracer: SequentialTracer, plane: float, before: Emitter, after: Emitter, poses: Poses
) -> _Pencils:
    """Compare the rays of the emitter `before`, aligned, with those of `after` under `poses`."""
    old_rays = tracer.follow(start=0, count=_PENCILS, emitter=before)
    new_rays = tracer.follow(start=0, count=_PENCILS, emitter=after, poses=poses)
    old = tracer.arrivals(old_rays, plane)
    new = tracer.arrivals(new_rays, plane)
    shifts = abs(old.places - new.places)
    turns = abs(old.angles - new.angles)

    counted = np.isfinite(shifts) & (new_rays.flux > 0)
    flux = new_rays.flux[counted]
    return _Pencils(shifts[counted], turns[counted], flux / flux.sum())


def _gaussian_blur_matrix(sigma: float) -> np.ndarray:
    """What a Gaussian of `sigma` cells carries from the middle of each cell into each other one.

    It acts along one axis, and is a symmetric Toeplitz matrix of shape (_CELLS, _CELLS).
    """
    edges = (np.arange(_CELLS + 1) - 0.5) / (sigma * math.sqrt(2))
    share_at_offset = np.diff([math.erf(edge) for edge in edges]) / 2
    cells = np.arange(_CELLS)
    return share_at_offset[abs(cells[:, None] - cells)]
