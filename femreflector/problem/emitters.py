"""What stands in place of the point source: a disc, a rectangle, or an astigmatic diode."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import dot


@dataclass(frozen=True, kw_only=True)
class Emitter:
    """A flat emitter that faces e3. Each point of it shines with the source's intensity.

    Parameters
    ----------
    radius : float, optional
        Of a disc. All lengths are in the problem's units.
    size : float or (float, float), optional
        The full sides of a rectangle, along e1 and e2.
    astigmatism : float
        How far behind the emitter the rays of the slow axis seem to start. That is a diode's
        narrower axis, and otherwise e2.
    offset : (float, float, float)
        Moves the emitter off the design's origin.
    """

    radius: float | None = None
    size: float | tuple[float, float] | None = None
    astigmatism: float = 0.0
    offset: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if self.radius is not None and self.size is not None:
            raise InputError("give the emitter a radius for a disc, or a size, but not both")
        sides = partial(checks.pair, check=checks.length, single=True)
        checks.fields(self, "emitter.", radius=checks.length, size=sides, astigmatism=checks.number)

        offset = self.offset.tolist() if isinstance(self.offset, np.ndarray) else self.offset
        if not isinstance(offset, list | tuple) or len(offset) != 3:
            raise InputError(f"emitter.offset is {offset!r}, but must be like [0.01, 0, 0]")
        coordinates = tuple(checks.number("emitter.offset", value) for value in offset)
        checks.store(self, offset=coordinates)

    @property
    def half_diagonal(self) -> float:
        """How far the emitter reaches from its centre: 0 for a point."""
        if self.radius:
            return self.radius
        return float(np.linalg.norm(self.size or 0)) / 2


@dataclass(frozen=True, kw_only=True)
class BeamEmitter(Emitter):
    """How a real beam departs from a perfectly parallel one. Angles are in radians."""

    tilts: tuple[float, float] = (0.0, 0.0)  # the RMS of the rays' directions, along e1 and e2
    collimation: float = 0.0  # the angle by which the edge of the beam diverges


def centre_of(emitter: Emitter) -> Emitter:
    """The one point, or the one plane wave, in the middle of an emitter."""
    if isinstance(emitter, BeamEmitter):
        return replace(emitter, tilts=(0.0, 0.0))
    return replace(emitter, radius=None, size=None)


def angular_radius(emitter: Emitter | None, distance: np.ndarray | float) -> np.ndarray | float:
    """The half-angle, in radians, that an emitter's light fills at a point at this distance."""
    if isinstance(emitter, BeamEmitter):
        # An even spread with the same RMS reaches √3 times as far.
        return math.sqrt(3) * math.hypot(*emitter.tilts)
    return emitter.half_diagonal / distance if emitter else 0.0


def etendue_words(emitter: Emitter) -> tuple[str, tuple[str, ...]]:
    """Words for an emitter's étendue as a cause of blur, and for what would lessen that blur."""
    if isinstance(emitter, BeamEmitter):
        name = "the beam's étendue: source.m2 spreads its directions"
        return name, ("a beam of lower M²", "a larger pattern")
    name = "the source's étendue: its size blurs the pattern"
    return name, ("a smaller emitter", "a smaller source.half_angle", "a larger pattern")


def is_extended(emitter: Emitter | None) -> bool:
    """Whether an emitter's light has an étendue, which blurs the pattern."""
    return bool(angular_radius(emitter, distance=1.0))


@dataclass(frozen=True, eq=False)
class Emitted:
    """Rays from a source to given points."""

    origins: np.ndarray  # (n, 3)
    directions: np.ndarray  # (n, 3), unit vectors
    lengths: np.ndarray  # from each origin to its point
    initial_path: np.ndarray  # the optical path that a ray has behind it at the emitter
    irradiance: np.ndarray  # across the ray at the given point, in the scale of `Source.density`


def check_emitter(emitter: Emitter | None, first: np.ndarray | None = None) -> None:
    """Refuse what is no emitter, or one that reaches half way to `first`, the points of face 1."""
    if not isinstance(emitter, Emitter | None):
        raise InputError(f"emitter is {emitter!r}, but must be like Emitter(radius=0.05)")
    if emitter is None or first is None:
        return
    reach = emitter.half_diagonal + abs(emitter.astigmatism) + np.linalg.norm(emitter.offset)
    limit = np.sqrt(dot(first, first).min()) / 2
    if reach >= limit:
        raise InputError(
            f"the emitter reaches {reach:.4g} from the origin, half the way to face 1 or more; "
            f"keep it below {limit:.4g}, in the problem's units"
        )
