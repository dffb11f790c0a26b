"""A Problem: source, target and layout, checked against each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.outlines import Outline
from femreflector.geometry.sampling import lots
from femreflector.left_out import is_left_out
from femreflector.problem.coatings import Mirrors, reflectance
from femreflector.problem.emitters import Emitter
from femreflector.problem.lenses import DEFAULT_WAVELENGTH, Lens
from femreflector.problem.making import Making, compensators
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.photometry import Photometry
from femreflector.problem.requirements import Requirements
from femreflector.problem.sources import MILLIMETRES, OTHER_KIND, Source, in_length
from femreflector.problem.targets import Target
from femreflector.solver.settings import SolverSettings
from femreflector.systems.interfaces import Interface
from femreflector.systems.layout import ANCHORS, Layout
from femreflector.systems.lens import lens_system
from femreflector.systems.lens_equation import LensEquation
from femreflector.systems.mirrors import mirror_system
from femreflector.systems.mounts import Mount
from femreflector.systems.system import System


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
        kinds = {"source": Source, "target": Target, "layout": Layout, "solver": SolverSettings}
        for name, kind in (kinds | {"mirrors": Mirrors, "requirements": Requirements}).items():
            checks.instance(name, getattr(self, name), kind)
        checks.store(self, units=checks.choice("units", self.units, tuple(MILLIMETRES)))
        checks.store(self, source=self.source.in_units(self.units))
        for wavelength in self.source.colours[0]:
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
        """All that depends on how the light starts, and on what it meets."""
        between_mirrors = self.source.between_mirrors
        if self.lens is None:
            return mirror_system(between_mirrors(self.layout, self.aperture, self.target.outline))
        equation = LensEquation(
            self.layout,
            self.aperture,
            self.target.outline,
            source_chart=between_mirrors.chart,
            n=self.lens.index_at(self.source.mean_wavelength),
            distance=self.lens.distance,
            thickness=self.lens.thickness,
        )
        return lens_system(equation, self.densities)

    @property
    def optic(self) -> Mirrors | Lens:
        """What the faces are made of."""
        return self.lens or self.mirrors

    @property
    def mounts(self) -> tuple[Mount, ...]:
        """The source, and then the parts that hold the faces."""
        return self.source.mount, *self.system.parts.mounts

    @property
    def compensators(self) -> tuple[str, ...]:
        """The names of the parts that can be adjusted at assembly."""
        return tuple(each.compensator for each in self.mounts if each.compensator)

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
        """With new values for those of `LayoutParameters.keys`."""
        tables: dict[str, dict[str, Any]] = {}
        for name, value in keys.items():
            tables.setdefault(name.split(".")[0], {})[name.split(".")[1]] = value
        target = {"outline": replace(self.target.outline, **tables.pop("target", {}))}  # type: ignore[type-var]
        tables["target"] = target
        return replace(self, **{k: replace(getattr(self, k), **new) for k, new in tables.items()})

    @property
    def aperture(self) -> Outline:
        """The source domain X: the source's aperture, or the outline of the user's mesh."""
        return self.source.domain if self.solver.mesh is None else self.solver.mesh.outline

    @property
    def densities(self) -> tuple[Callable[[np.ndarray], np.ndarray], ...]:
        """The flux over the chart of each face, up to a factor."""
        return self.source.density, self.target.density

    @cached_property
    def source_flux(self) -> float:
        """The integral of `source.density` over the aperture."""
        x, weights = self.aperture.quadrature(96)
        return float(weights @ (self.source.density(x) * self.aperture.contains(x)))

    @cached_property
    def caught_intensity(self) -> float:
        """The same integral by a finer rule, and without the source's floor."""
        x, weights = self.aperture.quadrature(order=256)
        if self.aperture.hull is not self.aperture:  # the rule covers the convex hull
            weights = weights * self.aperture.contains(x)
        source = replace(self.source, floor=0).in_units(self.units)
        return float(weights @ source.density(x))

    @property
    def emitter(self) -> Emitter | None:
        """The stated emitter, or the one that stands in for a ray file. None for a point."""
        if isinstance(profile := self.source.profile, MeasuredRays):
            shape = profile.shape
            unit = MILLIMETRES[self.units]
            size = shape.size / unit
            first, second = shape.depths.diagonal() / unit
            return Emitter(size=tuple(size), astigmatism=second - first, offset=(0, 0, 0 - first))
        return self.source.emitter

    @cached_property
    def ideal(self) -> "Problem":
        """The same for rays from a point, on perfect mirrors, and with no requirements."""
        source = self.source
        profile = self.source.profile
        if isinstance(profile, MeasuredRays):
            table = profile.system, profile.planes, profile.angles, profile.values, profile.unit
            source = replace(source, profile=Photometry(*table), wavelength=source.mean_wavelength)
        elif source.emitter is not None:
            source = source.emitting_from(Emitter())
        if source.spectrum:
            source = replace(source, spectrum=None, wavelength=source.mean_wavelength)
        if source.is_coherent:
            source = replace(source, coherent=False)
        perfect = self.optic.is_perfect and not (self.optic.smallest_radius or self.optic.rms_slope)
        if source is self.source and perfect and not self.requirements:
            return self
        unstated = dict.fromkeys(("smallest_radius", "rms_slope", "roughness"))
        lens = self.lens and replace(self.lens, coating=1, **unstated)
        return replace(
            self, source=source, mirrors=Mirrors(), requirements=Requirements(), lens=lens
        )

    @property
    def is_ideal(self) -> bool:
        return self.ideal is self

    @property
    def is_blurred(self) -> bool:
        """Whether the source's size or wavelengths, or fine slopes, keep the light off the map."""
        spreads = self.emitter is not None or bool(self.optic.rms_slope)
        return spreads or self.source.is_coherent or self.disperses

    @property
    def disperses(self) -> bool:
        """Whether the source's colours meet different indices."""
        return bool(self.lens and self.lens.material and len(self.source.colours[0]) > 1)

    def interfaces_for(self, numbers: np.ndarray) -> tuple[Interface, ...]:
        """What rays with these numbers meet. Each has one of the source's colours, by lot."""
        if not (self.lens and self.disperses):
            return self.system.interfaces
        wavelengths, shares = self.source.colours
        drawn = np.searchsorted(np.cumsum(shares)[:-1], lots(numbers, "colour")[0])
        n = np.array([self.lens.index_at(wavelength) for wavelength in wavelengths])[drawn]
        return tuple(replace(each, n=n) for each in self.system.interfaces)  # type: ignore[call-arg]

    @property
    def wavelength_in_units(self) -> float:
        """Of a source that has one."""
        return in_length(self.source.wavelength, self.units)

    def throughput(self, *directions: np.ndarray) -> np.ndarray:
        """The share that both faces pass on, of rays with these directions in their three legs."""
        if self.optic.is_perfect:
            return np.ones(directions[0].shape[:-1])
        wavelengths, shares = self.source.colours
        sources = (replace(self.source, wavelength=wavelength) for wavelength in wavelengths)
        passed: Any = [reflectance(self.optic, source, *directions) for source in sources]
        if self.optic.roughness:
            passed = np.multiply(passed, self._specular_by_colour(directions))
        return np.average(passed, axis=0, weights=shares)

    def specular(self, *directions: np.ndarray) -> np.ndarray:
        """The share of such rays that the roughness of the faces does not scatter away."""
        shares = self.source.colours[1]
        return np.average(self._specular_by_colour(directions), axis=0, weights=shares)

    def _specular_by_colour(self, directions: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [
            self.optic.specular(directions, self.system.index, wavelength or DEFAULT_WAVELENGTH)
            for wavelength in self.source.colours[0]
        ]

    def _check_lens(self, lens: Lens) -> None:
        checks.instance("lens", lens, Lens)
        for wavelength in self.source.spectrum or self.source.colours[0]:
            lens.index_at(wavelength)  # refuses an unknown colour
        if self.mirrors != Mirrors():
            raise InputError("lens takes the place of mirrors; remove one of the two tables")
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
            self.source.check_aperture(self.aperture)
        if not self.source_flux > 0:
            raise InputError(
                f"the source has no light within source.{self.source.aperture_key}; "
                "widen it, or check that the source shines along e3"
            )
        for order in (32, 1024):
            if self.target.density(self.target.outline.quadrature(order)[0]).any():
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


def with_settings(problem: Problem, **settings: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {problem!r}; read_problem(path) reads a file")
    known = [field.name for field in fields(SolverSettings)]
    for name in settings.keys() - known:
        raise InputError(f"unknown setting {name!r}; {checks.suggestion(name, known)}")
    return replace(problem, solver=replace(problem.solver, **settings)) if settings else problem


def without_blur(problem: Problem) -> Problem:
    """With the same losses, but with no fine slopes, and with one index for all colours."""
    if problem.lens is None:
        return replace(problem, mirrors=replace(problem.mirrors, rms_slope=None))
    lens = replace(problem.lens, material=None, index=problem.system.index, rms_slope=None)
    return replace(problem, lens=lens)


def with_source_that_arrived(problem: Problem, source: Source) -> Problem:
    """The stop stays, so the new source's aperture plays no part. It may take the old colour."""
    stated = problem.source
    key = source.aperture_key
    if key != stated.aperture_key:
        raise InputError(OTHER_KIND)
    kept = {key: getattr(stated, key)}
    if source.mean_wavelength is None:  # the default colour of glass and metal is never meant
        kept |= {"spectrum": stated.spectrum, "wavelength": stated.wavelength}
        if source.coherent is None and stated.coherent is False:
            kept["coherent"] = False
    return replace(problem, source=replace(source, **kept))
