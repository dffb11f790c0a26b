"""Sums over traced rays, chunk by chunk and on several cores."""

import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.bins import BINS, Box, bilinear_histogram, histogram, to_unit_square
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.geometry.sampling import CHUNK
from femreflector.problem.emitters import Emitter
from femreflector.problem.targets import STRAY_ANGLE
from femreflector.raytrace.blockage import blocked_flux
from femreflector.raytrace.sequential import ALIGNED, Poses, SequentialTracer

log = logging.getLogger(__name__)

_THREADS = min(os.cpu_count() or 1, 4)  # more only wait for the interpreter's lock
_BATCH = 64 * CHUNK  # rays between two reports of progress


@dataclass(frozen=True, eq=False)
class Detector:
    """Fluxes, and sums weighted by flux. Angles are complex, along a1 and a2, in radians."""

    flux: float
    design_flux: float
    collimated: float  # the flux that comes off face 2
    reflected: float  # the same, less what the faces absorb
    stray: float
    angle: complex
    angle_squared: float
    path: float  # less its design value
    path_squared: float
    halves: np.ndarray  # [even or odd rays, along a1, along a2], on the outline's box
    patterns: np.ndarray  # an array of arrays: one from each of the caller's ways of binning
    rivals: np.ndarray  # the same under a ray file's rival far field; with no file, zeros
    rival_light: float  # `reflected`, under that far field
    blocked: np.ndarray  # [leg, mirror]
    obstructed: float  # with no ray counted twice

    def __add__(self, other: "Detector") -> "Detector":
        return Detector(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def shares(self) -> np.ndarray:
        """Of the caught flux, in each bin. Absorption counts only where it is uneven."""
        return self.halves.sum(axis=0) / (self.flux * self.reflectance)

    @property
    def reflectance(self) -> float:
        return float(self.reflected / self.collimated) if self.reflected else 1.0

    @property
    def lost(self) -> float:
        return max(1 - float(self.shares.sum()), 0.0)

    @property
    def pointing(self) -> complex:
        return self._mean(self.angle)

    @property
    def tilt(self) -> float:
        return self._rms(self.angle_squared, 0)

    @property
    def divergence(self) -> float:
        return self._rms(self.angle_squared, self.angle)

    @property
    def path_spread(self) -> float:
        return self._rms(self.path_squared, self.path)

    def _mean(self, total: complex) -> complex:
        return complex(total / self.collimated) if self.collimated else 0j

    def _rms(self, squares: float, total: complex) -> float:
        return max(self._mean(squares).real - abs(self._mean(total)) ** 2, 0.0) ** 0.5


@one_blas_thread()
def detect(
    tracer: SequentialTracer,
    rays: int,
    *,
    bins: int = BINS,
    distance: float | None = None,
    binnings: Sequence[Callable[[np.ndarray, np.ndarray], Any]] = (),
    emitter: Emitter | None = None,
    poses: Poses = ALIGNED,
    check_obstruction: bool = False,
) -> Detector:
    """Trace and sum. Only faces that `poses` leaves in place can be checked for obstruction."""
    box = tracer.problem.target.outline.box

    def one_chunk(start: int) -> Detector:
        bundle = tracer.follow(start, rays, emitter, poses)
        y, angles, path = tracer.arrivals(bundle, distance)
        arrived = np.isfinite(path)
        flux = bundle.flux * arrived
        light = flux * bundle.reflectance
        patterns = np.empty(len(binnings), object)
        rival = None if bundle.rival is None else bundle.rival * arrived * bundle.reflectance
        rivals = np.zeros(len(binnings), object)
        for k, binning in enumerate(binnings):
            patterns[k] = binning(y, light)
            if rival is not None:
                rivals[k] = binning(y, rival)
        angles[~arrived] = path[~arrived] = 0
        squares = abs2(angles)
        odd = bundle.numbers % 2 == 1
        blocked = np.zeros((len(bundle.legs), len(tracer.surfaces)))
        obstructed = 0.0
        if check_obstruction:
            blocked, obstructed = blocked_flux(tracer.blocked(bundle), bundle.flux)
        return Detector(
            flux=bundle.flux.sum(),
            design_flux=bundle.design_flux.sum(),
            collimated=flux.sum(),
            reflected=light.sum(),
            stray=flux[squares > STRAY_ANGLE**2].sum(),
            angle=(flux * angles).sum(),
            angle_squared=(flux * squares).sum(),
            path=(flux * path).sum(),
            path_squared=(flux * path * path).sum(),
            halves=np.array([histogram(box, bins, y[half], light[half]) for half in (~odd, odd)]),
            patterns=patterns,
            rivals=rivals,
            rival_light=0.0 if rival is None else rival.sum(),
            blocked=blocked,
            obstructed=obstructed,
        )

    _keep_freed_memory()
    total = one_chunk(0)
    with ThreadPoolExecutor(_THREADS) as pool:
        for start in range(CHUNK, rays, _BATCH):
            if start > CHUNK:
                log.info("traced %d%% of %s rays", 100 * start // rays, f"{rays:,}")
            # Summed in order, so that the result does not depend on the threads.
            total = sum(pool.map(one_chunk, range(start, min(start + _BATCH, rays), CHUNK)), total)
    return total


def soft_histogram(box: Box, y: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """Bins that share a ray within a quarter of a bin of their edge, and a ring for all outside.

    This changes smoothly as rays move, so the difference of two has almost no noise.
    """
    seen = np.isfinite(y)
    places = (BINS * to_pairs(to_unit_square(box, y[seen])).T + 0.25).clip(0, BINS + 0.5)
    return bilinear_histogram(
        places.astype(np.intp), np.minimum(2 * (places % 1), 1), flux[seen], BINS + 2
    )


def _keep_freed_memory() -> None:
    """Stop glibc from handing each chunk's arrays back to the system, which costs a quarter more.

    It keeps freed blocks up to the size of the largest that it has seen freed, at most 32 MB
    (M_MMAP_THRESHOLD in mallopt(3)). No page of this block is touched, so it is harmless elsewhere.
    """
    np.empty(30_000_000, np.uint8)
