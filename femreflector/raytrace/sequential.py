"""The one ray tracer: from the source through a sequence of meshes, each turning the rays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from femreflector.design.analyses import AnalysisCache
from femreflector.geometry.coordinates import abs2, dot
from femreflector.geometry.frames import IDENTITY_POSE, Pose
from femreflector.geometry.offsets import hull_outline, rim_in_steps, rounded
from femreflector.geometry.ray_casting import SKIN, Surface
from femreflector.geometry.sampling import Sampler, lattice
from femreflector.geometry.surface_mesh import FaceMeshes, SurfaceMesh
from femreflector.problem.emitters import Emitter
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.near_field import NearField
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES, Source
from femreflector.problem.symmetry import NO_PLANES, MirrorPlanes
from femreflector.raytrace.scatter import tilted
from femreflector.systems.receivers import Arrivals

# A face seldom shades itself, and the test is slow. So only every 16th ray is tried at first.
_SCOUT_STEP = 16
_WIDEST_MARGIN = 0.5  # radians: an emitter that looks larger from face 1 is no small source


class Poses(NamedTuple):
    """How the source and each face are moved from where they belong."""

    source: Pose | None = None
    faces: tuple[Pose, ...] = ()  # none, or one for each face

    def of_face(self, face: int) -> Pose | None:
        return self.faces[face] if self.faces else None


ALIGNED = Poses()


class Hittable(Protocol):
    """A `Surface`, or one with errors of shape."""

    def hit(
        self, origins: np.ndarray, rays: np.ndarray, curved: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distance along each ray to the face, and the normal there. A miss gives NaN."""


@dataclass(frozen=True, eq=False)
class Leg:
    """Straight stretches of rays. They are NaN from where a ray has missed a face."""

    origins: np.ndarray  # (n, 3)
    directions: np.ndarray  # (n, 3), of unit length
    lengths: np.ndarray | float

    @property
    def ends(self) -> np.ndarray:
        return self.origins + np.reshape(self.lengths, (-1, 1)) * self.directions

    def every(self, step: int) -> "Leg":
        """One ray in every `step` of this leg's."""
        lengths = np.broadcast_to(self.lengths, len(self.origins))
        return Leg(self.origins[::step], self.directions[::step], lengths[::step])


Legs = tuple[Leg, ...]  # leg k ends on face k, and the last one goes on without end


@dataclass(frozen=True, eq=False)
class Bundle:
    """One chunk of traced rays."""

    legs: Legs
    numbers: np.ndarray  # of the rays in their lattice, which decide each ray's random lots
    flux: np.ndarray  # that each ray brings to face 1
    design_flux: np.ndarray  # what the rays would carry from a point source, all aligned
    reflectance: np.ndarray  # the share of `flux` that all faces together pass on
    path: np.ndarray  # the optical path as far as the last face
    backlit: tuple[np.ndarray, ...]  # which rays meet each face from behind
    rival: np.ndarray | None = None  # `flux`, under another far field that a ray file allows


class _Launch(NamedTuple):
    """Rays from the source, as far as face 1. `Bundle` explains the other fields."""

    leg: Leg
    normals: np.ndarray  # of face 1, where they meet it
    numbers: np.ndarray
    flux: np.ndarray
    design_flux: np.ndarray
    path: np.ndarray
    rival: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class RaySamplers:
    """What places rays in proportion to a source's intensity. Related tracers share one."""

    problem: Problem
    first_face: SurfaceMesh

    @cached_property
    def in_aperture(self) -> Sampler:
        return Sampler(self.problem.aperture, self.problem.source.density)

    @cached_property
    def of_ray_file(self) -> tuple[Sampler, NearField]:
        """A sampler of a ray file's directions, and the model of where its rays start.

        The sampler's cone is wider than the aperture's, because light from the side of an emitter
        reaches face 1 from outside that.
        """
        profile = self.problem.source.profile
        assert isinstance(profile, MeasuredRays)
        near_field = profile.near_field(self.problem.aperture.box)
        points = self.first_face.points
        nearest = np.sqrt(dot(points, points).min())
        emitter_angle = near_field.reach / MILLIMETRES[self.problem.units] / nearest

        # An angle spans (1 + |x|²) / 2 times as much in the stereographic coordinates x.
        rim = rim_in_steps(self.problem.aperture, 256)
        margin = min(emitter_angle, _WIDEST_MARGIN) * (1 + abs2(rim)) / 2
        margin = margin + 0.01 * abs(rim - rim.mean()).max()  # as the hull cuts corners
        cone = hull_outline(rounded(rim, margin), (0, 0))
        return Sampler(cone, Source(half_angle=90, profile=profile).density), near_field


@dataclass(frozen=True, eq=False)
class SequentialTracer:
    """A source and its faces, set up once for any number of traces. Vary one with `replace`."""

    problem: Problem
    surfaces: tuple[Surface, ...]  # as they are designed
    shapes: tuple[Hittable, ...]  # as the rays meet them: the same, or with errors of shape
    samplers: RaySamplers
    rms_slope: float  # radians, of each face's fine slopes
    curved: bool = False  # whether rays go on past a flat triangle, to the smooth surface
    defocus: float = 0.0  # how far the plane of the pattern is moved along a3
    # The rays fill only one of the parts into which these cut the aperture. A detector adds the
    # mirror images, which the light and the faces must therefore have.
    mirror_planes: MirrorPlanes = NO_PLANES

    @classmethod
    def of(
        cls, problem: Problem, meshes: FaceMeshes, cache: AnalysisCache | None = None
    ) -> "SequentialTracer":
        """A tracer through one mesh for each face. A design's cache may have them prepared."""
        prepare = Surface if cache is None else cache.surface
        surfaces = tuple(prepare(mesh) for mesh in meshes)
        samplers = RaySamplers(problem, meshes[0])
        rms_slope = problem.optic.rms_slope or 0.0
        return cls(problem, surfaces, shapes=surfaces, samplers=samplers, rms_slope=rms_slope)

    def with_slope(self, rms_slope: float) -> "SequentialTracer":
        return replace(self, rms_slope=rms_slope)

    def follow(
        self, start: int, count: int, emitter: Emitter | None = None, poses: Poses = ALIGNED
    ) -> Bundle:
        """Trace the chunk that begins at ray `start` of `count`, with the parts moved by `poses`.

        Face 1 is lit only within the aperture, as it is behind its stop. With no `emitter`, a
        ray file sends rays like its own, and any other source is a point.
        """
        profile = self.problem.source.profile
        if emitter is None and isinstance(profile, MeasuredRays):
            launch = self._launch_like_file(profile, start, count)
        else:
            launch = self._launch(start, count, emitter, poses)
        return self._through_faces(launch, poses)

    def arrivals(self, bundle: Bundle, distance: float | None = None) -> Arrivals:
        """Where the rays meet the receiver, or a plane at another `distance` along its axis.

        The path errors are counted from the design's path.
        """
        system = self.problem.system
        last = bundle.legs[-1]
        if distance is None:
            distance = system.receiver.distance + self.defocus
        arrivals = system.receiver.arrivals(last.origins, last.directions, bundle.path, distance)
        return arrivals._replace(path_errors=arrivals.path_errors - system.equation.path)

    def _launch(self, start: int, count: int, emitter: Emitter | None, poses: Poses) -> _Launch:
        """Rays that fill the aperture, from a point or from an emitter.

        Two coordinates of the lattice choose a ray's x, and the other two its start on the emitter.
        """
        source = self.problem.source
        chart = self.problem.system.chart
        draws, numbers = lattice(start, count)
        for axis in self.mirror_planes.on_source:
            draws[axis] /= 2
        x, areas = self.samplers.in_aperture.place(draws[0], draws[1])
        origins, directions = chart.rays(x)
        design_flux = areas * source.density(x)
        lengths, normals = self.shapes[0].hit(origins, directions, self.curved)
        leg = Leg(origins, directions, lengths)
        if emitter is None and poses.source is None and not poses.faces:
            return _Launch(
                leg, normals, numbers, flux=design_flux, design_flux=design_flux, path=lengths
            )

        # The source shines past the aperture too, so face 1 stays lit from rim to rim. Each ray
        # therefore keeps its point on the face, and takes the flux that gets to its patch there.
        patch_areas = areas * chart.width(x, lengths) ** 2 / dot(directions, normals)
        face_pose = poses.of_face(0) or IDENTITY_POSE
        points = face_pose.move(leg.ends)
        normals = face_pose.turn(normals)

        # The source emits towards those points in its own frame.
        source_pose = poses.source or IDENTITY_POSE
        rays = source.emit(emitter or Emitter(), draws[2:], source_pose.inverse().move(points))
        leg = Leg(source_pose.move(rays.origins), source_pose.turn(rays.directions), rays.lengths)

        received = abs(patch_areas * dot(leg.directions, normals)) * rays.irradiance
        # A ray that misses face 1 keeps its flux, which then counts as lost.
        flux = np.where(np.isfinite(lengths), received, design_flux)
        path = rays.lengths + rays.initial_path
        return _Launch(leg, normals, numbers, flux, design_flux, path)

    def _launch_like_file(self, profile: MeasuredRays, start: int, count: int) -> _Launch:
        """Evenly spread rays with a ray file's fitted far field, which start where its rays do."""
        chart = self.problem.system.chart
        aperture = self.problem.aperture
        sampler, near_field = self.samplers.of_ray_file
        draws, numbers = lattice(start, count)
        x, areas = sampler.place(draws[0], draws[1])
        origins = near_field.starts(x, draws[2:], numbers) / MILLIMETRES[self.problem.units]
        directions = chart.rays(x)[1]
        solid_angles = areas * chart.width(x, np.ones(1)) ** 2
        flux, rival = solid_angles * np.array(profile.far_field.both(directions))

        lengths, normals = self.shapes[0].hit(origins, directions, self.curved)
        leg = Leg(origins, directions, lengths)
        with np.errstate(all="ignore"):  # lost rays are NaN
            is_caught = aperture.contains(chart.through(leg.ends))
        return _Launch(
            leg,
            normals,
            numbers,
            flux=flux * is_caught,
            design_flux=flux * aperture.contains(x),
            path=lengths,
            rival=rival * is_caught,
        )

    def _through_faces(self, launch: _Launch, poses: Poses) -> Bundle:
        """Turn the rays at each face in turn, and follow them to the next."""
        interfaces = self.problem.interfaces_for(launch.numbers)
        legs = [launch.leg]
        normals = launch.normals
        path = launch.path
        backlit = []
        for face, interface in enumerate(interfaces):
            arriving = legs[-1]
            points = arriving.ends
            backlit.append(dot(arriving.directions, normals) > 0)
            rough_normals = tilted(normals, self.rms_slope, launch.numbers, face)
            directions = interface.turned(arriving.directions, rough_normals)
            if face + 1 == len(interfaces):
                legs.append(Leg(points, directions, np.inf))
            else:
                lengths, normals = self._hit(face + 1, points, directions, poses.of_face(face + 1))
                legs.append(Leg(points, directions, lengths))
                path = path + self.problem.system.index * lengths

        with np.errstate(invalid="ignore"):  # lost rays are NaN
            leg_directions = [leg.directions for leg in legs]
            throughput = self.problem.throughput(
                *leg_directions, inside=legs[1].lengths, numbers=launch.numbers
            )
        return Bundle(
            legs=tuple(legs),
            numbers=launch.numbers,
            flux=launch.flux,
            design_flux=launch.design_flux,
            reflectance=np.nan_to_num(throughput),
            path=path,
            backlit=tuple(backlit),
            rival=launch.rival,
        )

    def _hit(
        self, face: int, origins: np.ndarray, directions: np.ndarray, pose: Pose | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distances along the rays to a face, and its normals there.

        If the face has a pose, the rays are moved the opposite way, so its mesh can stay as it is.
        """
        if pose is None:
            return self.shapes[face].hit(origins, directions, self.curved)
        back = pose.inverse()
        lengths, normals = self.shapes[face].hit(
            back.move(origins), back.turn(directions), self.curved
        )
        return lengths, pose.turn(normals)

    def blocked(self, bundle: Bundle) -> np.ndarray:
        """Which rays are obstructed, indexed [leg, face, ray].

        A leg ends at its first hit on a face. So that face is in the way only where the ray
        meets it from behind.
        """
        mask = np.zeros((len(bundle.legs), len(self.surfaces), len(bundle.flux)), dtype=bool)
        scouts = tuple(leg.every(_SCOUT_STEP) for leg in bundle.legs)
        for leg, face in np.ndindex(mask.shape[:2]):
            surface = self.surfaces[face]
            ends_on_face = leg == face
            starts_on_face = leg == face + 1
            if ends_on_face:
                mask[leg, face] = bundle.backlit[face]
            elif not starts_on_face or in_the_way(surface, face, scouts, leg).any():
                mask[leg, face] = in_the_way(surface, face, bundle.legs, leg)
        return mask


def no_rays_message(problem: Problem) -> str:
    """The message for meshes that the light does not get through."""
    noun = problem.system.parts.noun
    faces = f"both {noun}s" if len(problem.system.faces) == 2 else f"the {noun}"
    return f"no ray meets {faces}; the meshes must be in the source's frame and units"


def in_the_way(surface: Surface, face: int, legs: Legs, leg: int, skin: float = SKIN) -> np.ndarray:
    """Which rays meet a face on a leg, other than where that leg begins or ends on it.

    `face` and `leg` count from 0. `skin` is the length that is ignored at such an end, in radii of
    the face.
    """
    rays = legs[leg]
    blind_length = skin * surface.radius
    start = blind_length if leg == face + 1 else 0.0
    end = rays.lengths - blind_length if leg == face else rays.lengths
    return surface.blocks(rays.origins, rays.directions, start, end)
