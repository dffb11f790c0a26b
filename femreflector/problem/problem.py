"""A Problem: source, target and layout, checked against each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.outlines import Outline
from femreflector.geometry.sampling import lots
from femreflector.left_out import is_left_out
from femreflector.problem.absorption import Absorption
from femreflector.problem.assembly import system_of
from femreflector.problem.coatings import Mirrors, reflectance
from femreflector.problem.emitters import Emitter
from femreflector.problem.lenses import DEFAULT_WAVELENGTH, Lens
from femreflector.problem.making import Making, compensators
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.photometry import Photometry
from femreflector.problem.requirements import Requirements
from femreflector.problem.sources import MILLIMETRES, OTHER_KIND, Source, in_length
from femreflector.problem.symmetry import MirrorPlanes, asymmetry, emitter_asymmetry, mirror_planes
from femreflector.problem.targets import Target
from femreflector.solver.settings import SolverSettings
from femreflector.systems.interfaces import Interface
from femreflector.systems.layout import ANCHORS, Layout
from femreflector.systems.mounts import Mount
from femreflector.systems.system import Rays, System

FREEFORM: dict[str, Any] = {"surface": "freeform", "order": None}


@dataclass(frozen=True)
class Problem:
    """All that a problem file holds. Vary one with `dataclasses.replace`.

    Parameters
    ----------
    source : Source
    target : Target
    layout : Layout
    units : {"mm", "um", "cm", "m", "in"}
        Of every length.
    solver : SolverSettings
    mirrors : Mirrors
    requirements : Requirements
    lens : Lens, optional
        In place of two mirrors.
    making : Making, optional
        The errors of the built parts, which then count towards the verdict.

    Raises
    ------
    InputError
        If there is no light, or no faces can do what is asked.
    """

    source: Source
    target: Target
    layout: Layout
    units: str = "mm"
    solver: SolverSettings = field(default_factory=SolverSettings)
    mirrors: Mirrors = field(default_factory=Mirrors)
    requirements: Requirements = field(default_factory=Requirements)
    lens: Lens | None = None
    making: Making | None = None

    def __post_init__(self) -> None:
        checks.instance("source", self.source, Source)
        checks.instance("target", self.target, Target)
        checks.instance("layout", self.layout, Layout)
        checks.instance("solver", self.solver, SolverSettings)
        checks.instance("mirrors", self.mirrors, Mirrors)
        checks.instance("requirements", self.requirements, Requirements)
        checks.store(self, units=checks.choice("units", self.units, tuple(MILLIMETRES)))
        checks.store(self, source=self.source.in_units(self.units))

        wavelengths, _ = self.source.colours
        for wavelength in wavelengths:
            self.mirrors.amplitudes(np.ones(1), wavelength)  # refuses an unknown colour
        if self.lens is not None:
            self._check_lens(self.lens)
        if self.making is not None:
            self._check_making(self.making)
        self._check_light()
        if not self.open_keys:
            self.system.equation.check()

    @cached_property
    def system(self) -> System:
        """The optical system: all that depends on the kind of source and the kind of faces."""
        return system_of(self.source, self.target, self.layout, self.lens, self.aperture)

    @property
    def optic(self) -> Mirrors | Lens:
        """What the faces are made of: the lens if there is one, and else the mirrors."""
        return self.lens or self.mirrors

    @cached_property
    def absorption(self) -> Absorption:
        """What the lens's material absorbs of the source's colours. It is false if nothing is."""
        return Absorption.of(self.lens, self.source, self.units)

    @property
    def has_even_losses(self) -> bool:
        """Whether every ray loses the same share, at the faces and between them."""
        return self.optic.is_even and not self.absorption.shapes_the_pattern

    @property
    def mounts(self) -> tuple[Mount, ...]:
        """The source, and then the parts that hold the faces."""
        return self.source.mount, *self.system.parts.mounts

    @property
    def compensators(self) -> tuple[str, ...]:
        """The names of the parts that can be adjusted at assembly."""
        return tuple(mount.compensator for mount in self.mounts if mount.compensator)

    @property
    def open_keys(self) -> tuple[str, ...]:
        """The keys that `solve` will choose. There are none if the layout gives both numbers."""
        return tuple(key.split(".")[1] for key in self.system.parameters.open_keys)

    @property
    def has_open_aperture(self) -> bool:
        """Whether the aperture was left out, so that the program may change it."""
        aperture = getattr(self.source, self.source.aperture_key)
        return is_left_out(aperture) and self.solver.mesh is None

    def with_keys(self, keys: dict[str, Any]) -> "Problem":
        """This problem with new values for keys that are named as "table.key".

        The keys of "target" are those of its outline, such as "target.center".
        """
        tables: dict[str, dict[str, Any]] = {}
        for name, value in keys.items():
            table, key = name.split(".")
            tables.setdefault(table, {})[key] = value

        outline_keys = tables.pop("target", {})
        outline = replace(self.target.outline, **outline_keys)  # type: ignore[type-var]
        tables["target"] = {"outline": outline}

        changed = {table: replace(getattr(self, table), **new) for table, new in tables.items()}
        return replace(self, **changed)

    @property
    def aperture(self) -> Outline:
        """The source domain X: the source's aperture, or the outline of the user's mesh."""
        return self.source.domain if self.solver.mesh is None else self.solver.mesh.outline

    @property
    def densities(self) -> tuple[Callable[[np.ndarray], np.ndarray], ...]:
        """The flux over x and over y, each up to a factor."""
        return self.source.density, self.target.density

    @cached_property
    def source_flux(self) -> float:
        """The integral of `source.density` over the aperture."""
        x, weights = self.aperture.quadrature(96)
        return float(weights @ (self.source.density(x) * self.aperture.contains(x)))

    @cached_property
    def caught_intensity(self) -> float:
        """The same integral as `source_flux`, by a finer rule and without the source's floor."""
        x, weights = self.aperture.quadrature(order=256)
        if self.aperture.hull is not self.aperture:  # the rule covers the convex hull
            weights = weights * self.aperture.contains(x)
        source = replace(self.source, floor=0).in_units(self.units)
        return float(weights @ source.density(x))

    @property
    def emitter(self) -> Emitter | None:
        """The stated emitter, or the one that stands in for a ray file. None for a point."""
        profile = self.source.profile
        if not isinstance(profile, MeasuredRays):
            return self.source.emitter

        # A ray file's shape is in millimetres. Its rays seem to start at one depth behind the
        # origin along e1, and at another along e2.
        millimetres_per_unit = MILLIMETRES[self.units]
        shape = profile.shape
        size = shape.size / millimetres_per_unit
        depth1, depth2 = shape.depths.diagonal() / millimetres_per_unit
        height = 0 - depth1  # a plain minus sign would turn 0.0 into −0.0
        return Emitter(size=tuple(size), astigmatism=depth2 - depth1, offset=(0, 0, height))

    @cached_property
    def ideal(self) -> "Problem":
        """This problem for rays from a point, on perfect faces, and with no requirements."""
        source = _ideal_source(self.source)
        optic = self.optic
        is_limited = optic.smallest_radius or optic.rms_slope or optic.has_equations
        has_perfect_faces = optic.is_perfect and not is_limited
        is_clear = not self.absorption.shapes_the_pattern
        if source is self.source and has_perfect_faces and is_clear and not self.requirements:
            return self

        lens = self.lens
        if lens is not None:
            lens = replace(lens, coating=1, smallest_radius=None, rms_slope=None, roughness=None)
            lens = replace(lens, glass=lens.glass.without_absorption(), **FREEFORM)
        return replace(
            self, source=source, mirrors=Mirrors(), requirements=Requirements(), lens=lens
        )

    @property
    def is_ideal(self) -> bool:
        return self.ideal is self

    @cached_property
    def is_round(self) -> bool:
        """Whether round faces are the best, since nothing singles out a direction round e3."""
        has_corners = self.emitter is not None and self.emitter.size is not None
        polarisation_counts = self.source.polarization is not None and not self.optic.is_even
        return not (has_corners or polarisation_counts or self._asymmetry())

    def _asymmetry(self) -> str | None:
        """Words that say why no round face could serve, or None."""
        if self.lens is None:
            return "mirrors fold the beam, and so are not round"
        of_light = asymmetry(self.source, self.aperture, self.target, self.layout)
        return of_light or emitter_asymmetry(self.emitter)

    @property
    def as_freeform(self) -> "Problem":
        """This problem with faces that need not be equations."""
        if not self.optic.has_equations:
            return self
        return self.with_keys({f"{self.optic.table}.{key}": v for key, v in FREEFORM.items()})

    @cached_property
    def mirror_planes(self) -> MirrorPlanes:
        """The planes through the source's axis about which the whole problem is symmetric."""
        return mirror_planes(self.source, self.aperture, self.target, self.layout)

    @property
    def is_blurred(self) -> bool:
        """Whether the emitter, fine slopes, diffraction or dispersion keep light off the map."""
        rays_spread = self.emitter is not None or bool(self.optic.rms_slope)
        return rays_spread or self.source.is_coherent or self.disperses

    @property
    def disperses(self) -> bool:
        """Whether the source's colours meet different indices."""
        return bool(self.lens and self.lens.material and len(self.source.colours[0]) > 1)

    def interfaces_for(self, numbers: np.ndarray) -> tuple[Interface, ...]:
        """The interfaces that the rays with these serial numbers meet.

        With dispersion, each ray draws one of the source's colours, and has its own index.
        """
        if not (self.lens and self.disperses):
            return self.system.interfaces
        wavelengths, _ = self.source.colours
        glass = self.lens.glass
        indices = np.array([glass.index(colour or DEFAULT_WAVELENGTH) for colour in wavelengths])
        n = indices[self._colours_of(numbers)]
        return tuple(replace(face, n=n) for face in self.system.interfaces)  # type: ignore[call-arg]

    def _colours_of(self, numbers: np.ndarray) -> np.ndarray:
        _, shares = self.source.colours
        return np.searchsorted(np.cumsum(shares)[:-1], lots(numbers, "colour")[0])

    @property
    def wavelength_in_units(self) -> float:
        """The source's stated wavelength in the problem's units, or 0 if it has none."""
        return in_length(self.source.wavelength, self.units)

    def throughput(
        self,
        *directions: np.ndarray,
        inside: ArrayLike | None = None,
        numbers: np.ndarray | None = None,
    ) -> np.ndarray:
        """The share of each ray's flux that gets past all faces, averaged over the colours.

        `directions` has the rays' unit vectors, of shape (..., 3), for each leg.
        `inside` has their lengths between the faces, along which a lens absorbs. Without it, each
        ray is taken to be as long as the axial one. Traced rays have serial `numbers`, and with
        dispersion each then has the share of its own colour.
        """
        shape = directions[0].shape[:-1]
        if self.optic.is_perfect and not self.absorption:
            return np.ones(shape)
        if inside is None:
            inside = self.absorption.thickness or 0
        paths = np.broadcast_to(inside, shape)

        _, shares = self.source.colours
        if numbers is None or not self.disperses:
            by_colour = (self._throughput(k, directions, paths) for k in range(len(shares)))
            return np.average(list(by_colour), axis=0, weights=shares)

        passed = np.empty(shape)
        colours = self._colours_of(numbers)
        for colour in range(len(shares)):
            rays = np.flatnonzero(colours == colour)
            legs = [leg.T.take(rays, axis=1).T for leg in directions]
            passed[rays] = self._throughput(colour, legs, paths[rays])
        return passed

    def _throughput(
        self, colour: int, directions: Sequence[np.ndarray], paths: np.ndarray
    ) -> np.ndarray:
        """The `throughput` of the source's colour with this number."""
        wavelength = self.source.colours[0][colour]
        passed = reflectance(self.optic, wavelength, self.source.polarization, *directions)
        if self.optic.roughness:
            passed = passed * self._specular(wavelength, directions)
        if self.absorption:
            passed = passed * self.absorption.transmittance(colour, paths)
        return passed

    def throughput_of(self, rays: Rays) -> np.ndarray:
        """The `throughput` of designed rays."""
        inside = np.linalg.norm(rays.second - rays.first, axis=-1)
        return self.throughput(*self.system.directions(rays), inside=inside)

    def specular(self, *directions: np.ndarray) -> np.ndarray:
        """The share that the faces' roughness does not scatter, for rays as in `throughput`."""
        wavelengths, shares = self.source.colours
        by_colour = [self._specular(wavelength, directions) for wavelength in wavelengths]
        return np.average(by_colour, axis=0, weights=shares)

    def _specular(self, wavelength: float | None, directions: Sequence[np.ndarray]) -> np.ndarray:
        return self.optic.specular(directions, self.system.index, wavelength or DEFAULT_WAVELENGTH)

    def _check_lens(self, lens: Lens) -> None:
        checks.instance("lens", lens, Lens)
        lens.check_covers(*self.source.colours)
        lens.index_at(self.source.mean_wavelength)  # the lens is designed for this one
        if self.mirrors != Mirrors():
            raise InputError("lens takes the place of mirrors; remove one of the two tables")
        if lens.entry is not None and self.layout.collimate:
            raise InputError(
                "lens.entry applies only with layout.collimate = false; a lens that collimates "
                "has two freeform faces"
            )
        for key in ("reduced_path_length", *ANCHORS, "branch"):
            if not is_left_out(getattr(self.layout, key)):
                raise InputError(
                    f"layout.{key} does not apply to a lens; remove it. lens.distance and "
                    "lens.thickness place its faces"
                )

    def _check_making(self, making: Making) -> None:
        checks.instance("making", making, Making)
        compensators("making.compensate", making.compensate or (), self.compensators)
        kinds = {motion.kind for motion in self.source.mount.motions}
        if making.collimation is not None and "collimation" not in kinds:
            raise InputError('making.collimation applies only to profile = "beam"; remove it')

    def _check_light(self) -> None:
        if self.solver.mesh is not None:
            self.solver.mesh.check_surrounds_origin()
            self.source.check_aperture(self.aperture)
        if not self.source_flux > 0:
            raise InputError(
                f"the source has no light within source.{self.source.aperture_key}; "
                "widen it, or check that the source shines along e3"
            )
        # A few points show most patterns to be lit. Many are tried before one is called dark.
        for order in (32, 1024):
            y, _ = self.target.outline.quadrature(order)
            if self.target.density(y).any():
                return
        raise InputError(
            "target.profile is dark everywhere within the outline; make the outline larger, "
            "or, for a ring, target.inner_radius smaller than the outline"
        )

    def straight_rays(self) -> tuple[np.ndarray, np.ndarray]:
        """Which samples of the aperture, and of the target, a straight ray joins to the other."""
        return self.system.equation.straight_rays()  # type: ignore[attr-defined]

    def straight_ray_error(self) -> InputError:
        return self.system.equation.straight_ray_error()  # type: ignore[attr-defined]


def _ideal_source(source: Source) -> Source:
    """A point with the same far field, one colour and no coherence.

    A source that is already ideal is returned itself, and not as a copy.
    """
    profile = source.profile
    if isinstance(profile, MeasuredRays):
        far_field = Photometry(
            profile.system, profile.planes, profile.angles, profile.values, profile.unit
        )
        source = replace(source, profile=far_field, wavelength=source.mean_wavelength)
    elif source.emitter is not None:
        source = source.emitting_from(Emitter())
    if source.spectrum:
        source = replace(source, spectrum=None, wavelength=source.mean_wavelength)
    if source.is_coherent:
        source = replace(source, coherent=False)
    return source


def check_surface(problem: Problem) -> None:
    """Refuse to design an asphere for a problem that is not round.

    A Problem does not check this itself, as a finished asphere may be traced with any source.
    """
    reason = problem._asymmetry() if problem.optic.surface == "asphere" else None
    if reason:
        raise InputError(
            f'{problem.optic.table}.surface = "asphere" needs a round problem, but {reason}. '
            'Use "polynomial" or "freeform"'
        )


def with_settings(problem: Problem, **settings: Any) -> Problem:
    """The problem with these fields of its `SolverSettings` changed."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {problem!r}; read_problem(path) reads a file")
    if not settings:
        return problem
    return replace(problem, solver=problem.solver.changed(**settings))


def without_blur(problem: Problem) -> Problem:
    """The problem with the same losses, but no fine slopes, and one index for all colours."""
    if problem.lens is None:
        return replace(problem, mirrors=replace(problem.mirrors, rms_slope=None))
    index = problem.system.index
    glass = problem.lens.glass.without_dispersion(index)
    lens = replace(problem.lens, material=None, index=index, glass=glass, rms_slope=None)
    return replace(problem, lens=lens)


def with_actual_source(problem: Problem, source: Source) -> Problem:
    """The problem with another source in place of the one that it was designed for.

    The stop stays, so the new source's own aperture plays no part. If the new source has no
    wavelength, it takes the old one's, since the default colour of glass and metal is never meant.
    """
    stated = problem.source
    key = source.aperture_key
    if key != stated.aperture_key:
        raise InputError(OTHER_KIND)
    kept = {key: getattr(stated, key)}
    if source.mean_wavelength is None:
        kept |= {"spectrum": stated.spectrum, "wavelength": stated.wavelength}
        if source.coherent is None and stated.coherent is False:
            kept["coherent"] = False
    return replace(problem, source=replace(source, **kept))
