"""Sums over traced rays, chunk by chunk and on several cores."""

import logging
import math
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.bins import (
    BINS,
    Box,
    bilinear_histogram,
    layered_histogram,
    shared_across_edges,
    to_unit_square,
)
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.geometry.mirroring import with_images
from femreflector.geometry.sampling import CHUNK
from femreflector.problem.emitters import Emitter
from femreflector.problem.targets import STRAY_ANGLE
from femreflector.raytrace.arrival import angle_histogram
from femreflector.raytrace.blockage import blocked_flux
from femreflector.raytrace.sequential import ALIGNED, Bundle, Poses, SequentialTracer

log = logging.getLogger(__name__)

_THREADS = min(os.cpu_count() or 1, 4)  # more only wait for the interpreter's lock
_BATCH = 64 * CHUNK  # rays between two reports of progress
RAY_WIDTH = 0.1  # in bins, of an antialiased ray: about 1.5 times the spacing of 500,000 rays

# Takes the rays' places y on the target and their fluxes, and gives sums that can be added.
Binning = Callable[[np.ndarray, np.ndarray], Any]


@dataclass(frozen=True, eq=False)
class Detector:
    """Sums over rays. The detectors of two sets of rays add up to that of all of them.

    Angles are from a3. They are complex, along a1 and a2, and in radians.
    """

    flux: float  # that face 1 catches
    design_flux: float  # what it would catch of a point source, with all parts aligned
    arrived: float  # the flux that comes off the last face and reaches the target plane
    passed: float  # that flux, less what the faces absorb
    stray: float  # the flux that arrives more than STRAY_ANGLE off its direction

    # Moments, weighted by the flux that arrives. A path is counted from its design value.
    angle_sum: complex
    squared_angle_sum: float
    path_sum: float
    squared_path_sum: float
    by_angle: np.ndarray  # an `angle_histogram` of the flux that is passed on

    halves: np.ndarray  # [even or odd rays, along a1, along a2], on the outline's box
    patterns: dict[Any, Any]  # the sums of each of the caller's binnings, by its name or position
    rival_patterns: dict[Any, Any]  # those under a ray file's rival far field; empty with no file
    rival_passed: float  # `passed`, under that far field

    blocked: np.ndarray  # the obstructed flux, indexed [leg, face]
    obstructed: float  # all of that, with no ray counted twice

    def __add__(self, other: "Detector") -> "Detector":
        names = [f.name for f in fields(self)]
        return Detector(*(_added(getattr(self, name), getattr(other, name)) for name in names))

    @property
    def shares(self) -> np.ndarray:
        """The share of the caught flux in each bin. Absorption counts only where it is uneven."""
        return self.halves.sum(axis=0) / (self.flux * self.reflectance)

    @property
    def reflectance(self) -> float:
        """The mean share that all faces together pass on. It is 1 if no light gets through."""
        return float(self.passed / self.arrived) if self.passed else 1.0

    @property
    def lost(self) -> float:
        """The share that misses a face, or the outline's box."""
        return max(1 - float(self.shares.sum()), 0.0)

    @property
    def pointing(self) -> complex:
        """The mean angle."""
        return self._mean(self.angle_sum)

    @property
    def tilt(self) -> float:
        """The RMS angle about a3."""
        return self._rms(self.squared_angle_sum, about_mean_of=0)

    @property
    def divergence(self) -> float:
        """The RMS angle about the mean direction."""
        return self._rms(self.squared_angle_sum, about_mean_of=self.angle_sum)

    @property
    def path_spread(self) -> float:
        """The RMS of the optical path about its mean, in the problem's units."""
        return self._rms(self.squared_path_sum, about_mean_of=self.path_sum)

    def _mean(self, total: complex) -> complex:
        return complex(total / self.arrived) if self.arrived else 0j

    def _rms(self, sum_of_squares: float, about_mean_of: complex) -> float:
        variance = self._mean(sum_of_squares).real - abs(self._mean(about_mean_of)) ** 2
        return max(variance, 0.0) ** 0.5


def _added(first: Any, second: Any) -> Any:
    """The sum of two numbers or arrays, or of two dicts of them, key by key."""
    if isinstance(first, dict):
        return {key: first[key] + second[key] for key in first}
    return first + second


@one_blas_thread()
def detect(
    tracer: SequentialTracer,
    rays: int,
    *,
    bins: int = BINS,
    distance: float | None = None,
    binnings: Mapping[str, Binning] | Sequence[Binning] = (),
    emitter: Emitter | None = None,
    poses: Poses = ALIGNED,
    check_obstruction: bool = False,
    antialiased: bool = False,
) -> Detector:
    """Trace so many rays, and sum what arrives on the target, or on the plane at `distance`.

    `Detector.patterns` gets the sums of each of the `binnings`, under the same name or position.
    Only faces that `poses` leaves in place can be checked for obstruction. The mirror images of
    a tracer with `mirror_planes` count among the rays. `antialiased` rays count as small
    squares, which makes the noise of a point's light several times lower.
    """
    keyed_binnings = binnings if isinstance(binnings, Mapping) else dict(enumerate(binnings))
    traced = math.ceil(rays / tracer.mirror_planes.parts)

    def detect_chunk(start: int) -> Detector:
        bundle = tracer.follow(start, traced, emitter, poses)
        return _summed(
            tracer, bundle, distance, bins, keyed_binnings, check_obstruction, antialiased
        )

    _keep_freed_memory()
    total = detect_chunk(0)
    with ThreadPoolExecutor(_THREADS) as pool:
        for start in range(CHUNK, traced, _BATCH):
            if start > CHUNK:
                log.info("traced %d%% of %s rays", 100 * start // traced, f"{rays:,}")
            chunk_starts = range(start, min(start + _BATCH, traced), CHUNK)
            # Summed in order, so that the result does not depend on the threads.
            for chunk in pool.map(detect_chunk, chunk_starts):
                total = total + chunk
    return total


def _summed(
    tracer: SequentialTracer,
    bundle: Bundle,
    distance: float | None,
    bins: int,
    binnings: Mapping[Any, Binning],
    check_obstruction: bool,
    antialiased: bool,
) -> Detector:
    """The sums over one chunk of traced rays."""
    y, angles, path_errors = tracer.arrivals(bundle, distance)
    has_arrived = np.isfinite(path_errors)
    flux = bundle.flux * has_arrived
    passed = flux * bundle.reflectance
    # A lost ray has no flux, but its NaN would still spoil the sums.
    angles[~has_arrived] = 0
    path_errors[~has_arrived] = 0
    squared_angles = abs2(angles)

    # Each sum is taken over the mirror images too.
    mirrored = tracer.mirror_planes.on_target
    parts = tracer.mirror_planes.parts
    places = with_images(y, mirrored)
    passed_at_places = np.tile(passed, parts)

    box = tracer.problem.target.outline.box
    parities = np.tile(bundle.numbers % 2, parts)
    if antialiased:
        places, passed_at_places, origins = shared_across_edges(
            box, bins, places, passed_at_places, RAY_WIDTH
        )
        parities = parities[origins]
    halves = layered_histogram(box, bins, places, passed_at_places, parities, layer_count=2)
    patterns = {key: binning(places, passed_at_places) for key, binning in binnings.items()}

    rival_patterns = {}
    rival_passed = 0.0
    if bundle.rival is not None:
        rival = bundle.rival * has_arrived * bundle.reflectance
        rival_patterns = {key: binning(y, rival) for key, binning in binnings.items()}
        rival_passed = rival.sum()

    blocked = np.zeros((len(bundle.legs), len(tracer.surfaces)))
    obstructed = 0.0
    if check_obstruction:
        blocked, obstructed = blocked_flux(tracer.blocked(bundle), bundle.flux)

    return Detector(
        flux=parts * bundle.flux.sum(),
        design_flux=parts * bundle.design_flux.sum(),
        arrived=parts * flux.sum(),
        passed=parts * passed.sum(),
        stray=parts * flux[squared_angles > STRAY_ANGLE**2].sum(),
        angle_sum=with_images(np.array([flux @ angles]), mirrored).sum(),
        squared_angle_sum=parts * (flux @ squared_angles),
        path_sum=parts * (flux @ path_errors),
        squared_path_sum=parts * (flux @ path_errors**2),
        by_angle=parts * angle_histogram(np.sqrt(squared_angles), passed),
        halves=halves,
        patterns=patterns,
        rival_patterns=rival_patterns,
        rival_passed=rival_passed,
        blocked=parts * blocked,
        obstructed=parts * obstructed,
    )


def soft_histogram(box: Box, y: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """A histogram that changes smoothly as rays move, so the difference of two has little noise.

    A ray within a quarter of a bin of an edge is shared by the bins on both sides. A ring of
    further bins takes all that lands outside the box, so the shape is (BINS + 2, BINS + 2).
    """
    arrived = np.isfinite(y)
    # In these coordinates, a ray passes from bin i to bin i + 1 between i and i + ½.
    places = (BINS * to_pairs(to_unit_square(box, y[arrived])).T + 0.25).clip(0, BINS + 0.5)
    share_of_next = np.minimum(2 * (places % 1), 1)
    return bilinear_histogram(places.astype(np.intp), share_of_next, flux[arrived], BINS + 2)


def _keep_freed_memory() -> None:
    """Stop glibc from handing each chunk's arrays back to the system, which costs a quarter more.

    It keeps freed blocks up to the size of the largest that it has seen freed, at most 32 MB
    (M_MMAP_THRESHOLD in mallopt(3)). No page of this block is touched, so it is harmless elsewhere.
    """
    np.empty(30_000_000, np.uint8)
