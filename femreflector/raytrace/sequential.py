"""Rays from the source by way of two meshes, turned at each as its interface says."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femreflector.geometry.coordinates import abs2, dot
from femreflector.geometry.frames import STILL, Pose
from femreflector.geometry.mirror import Mirror
from femreflector.geometry.offsets import hull_outline, rim_in_steps, rounded
from femreflector.geometry.ray_casting import SKIN, Surface, surface_of
from femreflector.geometry.sampling import Sampler, lattice
from femreflector.problem.emitters import Emitter
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.near_field import NearField
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES, Source
from femreflector.raytrace.scatter import tilted

Poses = tuple[Pose | None, ...]  # of the source, of face 1 and of face 2
ALIGNED: Poses = None, None, None
# A face seldom shades itself, and to ask is dear. A few rays of each chunk look first.
_SCOUT_STEP = 16
_WIDEST_MARGIN = 0.5  # radians: an emitter that looks larger from face 1 is no small source


@dataclass(frozen=True, eq=False)
class Leg:
    """Straight stretches of rays. They are NaN from where a ray has missed a face."""

    origins: np.ndarray
    directions: np.ndarray
    lengths: np.ndarray | float

    @property
    def ends(self) -> np.ndarray:
        return self.origins + np.reshape(self.lengths, (-1, 1)) * self.directions

    def every(self, step: int) -> "Leg":
        lengths = np.broadcast_to(self.lengths, len(self.origins))
        return Leg(self.origins[::step], self.directions[::step], lengths[::step])


Legs = tuple[Leg, ...]  # to face 1, to face 2, and on without end


@dataclass(frozen=True, eq=False)
class Bundle:
    """One chunk of traced rays."""

    legs: Legs
    numbers: np.ndarray
    flux: np.ndarray
    design_flux: np.ndarray  # what the rays would carry from a point source, all aligned
    reflectance: np.ndarray  # the share of `flux` that both faces pass on
    path: np.ndarray  # the optical path as far as face 2
    backlit: tuple[np.ndarray, np.ndarray]  # which rays meet each face from behind
    rival: np.ndarray | None = None  # `flux`, under another far field that a ray file allows


class SequentialTracer:
    """A source and two faces, set up once for any number of traces."""

    def __init__(self, problem: Problem, mirrors: tuple[Mirror, Mirror]) -> None:
        self.problem = problem
        self.system = problem.system
        self.curved = False  # whether rays go on past a flat triangle, to the smooth surface
        self.rms_slope = problem.optic.rms_slope or 0.0
        self.surfaces = surface_of(mirrors[0]), surface_of(mirrors[1])
        self._first = mirrors[0]
        self._sampler = Sampler(problem.aperture, problem.source.density)

    def with_slope(self, rms_slope: float) -> "SequentialTracer":
        """The same tracer, for faces with other fine slopes."""
        tracer = copy(self)
        tracer.rms_slope = rms_slope
        return tracer

    def follow(
        self, start: int, count: int, emitter: Emitter | None = None, poses: Poses = ALIGNED
    ) -> Bundle:
        """The chunk of `count` rays that begins at `start`, with the parts moved by `poses`.

        Face 1 is lit only within the aperture, as it is behind its stop. With no `emitter`, a
        ray file sends rays like its own, and any other source is a point.
        """
        if emitter is None and isinstance(profile := self.problem.source.profile, MeasuredRays):
            return self._follow_measured(profile, start, count, poses[2])
        source = self.problem.source
        chart = self.system.chart
        u, numbers = lattice(start, count)
        x, areas = self._sampler.place(u[0], u[1])
        origins, s = chart.rays(x)
        flux = design_flux = areas * source.density(x)
        path, normals = self.surfaces[0].hit(origins, s, self.curved)
        first = Leg(origins, s, path)

        if emitter is not None or poses[0] or poses[1]:
            # The source shines past the aperture too, so face 1 stays lit from rim to rim.
            # Each ray therefore keeps its point on the face, and takes the flux that gets there.
            patches = areas * chart.width(x, path) ** 2 / dot(s, normals)
            held = poses[1] or STILL
            own = poses[0] or STILL
            points = held.move(first.ends)
            normals = held.turn(normals)
            rays = source.emit(emitter or Emitter(), u[2:], own.inverse().move(points))
            first = Leg(own.move(rays.origins), own.turn(rays.directions), rays.lengths)
            seen = abs(patches * dot(first.directions, normals)) * rays.irradiance
            flux = np.where(np.isfinite(path), seen, flux)
            path = rays.lengths + rays.head_start

        return self._onward(first, normals, poses[2], numbers, flux, design_flux, path)

    def _follow_measured(
        self, profile: MeasuredRays, start: int, count: int, pose: Pose | None
    ) -> Bundle:
        """Even rays from the fitted far field, which start where the file's rays do."""
        chart = self.system.chart
        aperture = self.problem.aperture
        far_field = profile.far_field
        u, numbers = lattice(start, count)
        sampler, near_field = self._measured
        x, areas = sampler.place(u[0], u[1])
        origins = near_field.starts(x, u[2:], numbers) / MILLIMETRES[self.problem.units]
        s = chart.rays(x)[1]
        solid_angles = areas * chart.width(x, np.ones(1)) ** 2
        flux = solid_angles * far_field.best(s)
        rival = solid_angles * far_field.rival(s)
        lengths, normals = self.surfaces[0].hit(origins, s, self.curved)
        first = Leg(origins, s, lengths)
        with np.errstate(all="ignore"):
            caught = aperture.contains(chart.through(first.ends))
        fluxes = flux * caught, flux * aperture.contains(x)
        bundle = self._onward(first, normals, pose, numbers, *fluxes, lengths)
        return replace(bundle, rival=rival * caught)

    @cached_property
    def _measured(self) -> tuple[Sampler, NearField]:
        """Light from the side of an emitter reaches face 1 from outside the aperture's cone."""
        profile = self.problem.source.profile
        aperture = self.problem.aperture
        assert isinstance(profile, MeasuredRays)
        near_field = profile.near_field(aperture.box)
        rim = rim_in_steps(aperture, 256)
        nearest = np.sqrt(dot(self._first.points, self._first.points).min())
        angle = near_field.reach / MILLIMETRES[self.problem.units] / nearest
        margin = min(angle, _WIDEST_MARGIN) * (1 + abs2(rim)) / 2
        # The hull cuts corners, which a little more makes up for.
        cone = hull_outline(rounded(rim, margin + 0.01 * abs(rim - rim.mean()).max()), (0, 0))
        return Sampler(cone, Source(half_angle=90, profile=profile).density), near_field

    def _onward(
        self,
        first: Leg,
        first_normals: np.ndarray,
        pose: Pose | None,
        numbers: np.ndarray,
        flux: np.ndarray,
        design_flux: np.ndarray,
        path: np.ndarray,
    ) -> Bundle:
        """From face 1 on."""
        one, two = self.problem.interfaces_for(numbers)
        points = first.ends
        t = one.turned(first.directions, tilted(first_normals, self.rms_slope, numbers, 0))
        if pose is None:
            between, second_normals = self.surfaces[1].hit(points, t, self.curved)
        else:
            back = pose.inverse()
            between, second_normals = self.surfaces[1].hit(back.move(points), back.turn(t))
            second_normals = pose.turn(second_normals)
        second = Leg(points, t, between)
        out = two.turned(t, tilted(second_normals, self.rms_slope, numbers, 1))
        legs = first, second, Leg(second.ends, out, np.inf)
        backlit = dot(first.directions, first_normals) > 0, dot(t, second_normals) > 0
        with np.errstate(invalid="ignore"):  # lost rays are NaN
            passed = np.nan_to_num(self.problem.throughput(*(leg.directions for leg in legs)))
        return Bundle(
            legs, numbers, flux, design_flux, passed, path + self.system.index * between, backlit
        )

    def blocked(self, bundle: Bundle) -> np.ndarray:
        """Which rays are obstructed, indexed [leg, mirror, ray].

        A leg ends at its first hit on a face. So that face is in the way only where the ray
        meets it from behind.
        """
        mask = np.zeros((3, 2, len(bundle.flux)), dtype=bool)
        scouts = tuple(leg.every(_SCOUT_STEP) for leg in bundle.legs)
        for leg, mirror in np.ndindex(3, 2):
            if leg == mirror:
                mask[leg, mirror] = bundle.backlit[mirror]
            elif leg != mirror + 1 or in_the_way(self.surfaces[mirror], mirror, scouts, leg).any():
                mask[leg, mirror] = in_the_way(self.surfaces[mirror], mirror, bundle.legs, leg)
        return mask


def no_rays(problem: Problem) -> str:
    """What to say of meshes that the light does not get through."""
    return f"no ray meets both {problem.system.noun}s; they must be in the source's frame and units"


def in_the_way(
    surface: Surface, mirror: int, legs: Legs, leg: int, skin: float = SKIN
) -> np.ndarray:
    """Which rays meet a face on a leg, other than where it begins and ends. Both count from 0."""
    rays = legs[leg]
    start = skin * surface.radius * (leg == mirror + 1)
    end = rays.lengths - skin * surface.radius * (leg == mirror)
    return surface.blocks(rays.origins, rays.directions, start, end)
