"""How well a shop makes and mounts the parts, and what is adjusted at assembly."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from femreflector import checks
from femreflector.problem.sources import MILLIMETRES

# The errors of each grade, from the coarsest to the finest. Shift and form are in millimetres, and
# tilt and slope in radians. They are our own assumption, guided by the charts that makers publish.
GRADES = {
    "commercial": {"shift": 25e-3, "tilt": 1e-3, "form": 1.3e-3, "slope": 0.2e-3},
    "precision": {"shift": 10e-3, "tilt": 0.3e-3, "form": 0.5e-3, "slope": 0.05e-3},
    "ultra": {"shift": 2e-3, "tilt": 0.05e-3, "form": 0.15e-3, "slope": 0.02e-3},
}
LENGTH_KEYS = ("shift", "form")
ANGLE_KEYS = ("tilt", "slope", "collimation")
COMPENSATORS = "source", "mirror2", "lens", "mirror1"
LARGEST_ANGLE = 0.1  # radians; a larger error was probably given in another unit


@dataclass(frozen=True, kw_only=True)
class Making:
    """The errors of the parts as they are built. Each lies evenly within ± its value.

    Parameters
    ----------
    grade : {"commercial", "precision", "ultra"}
        It gives each value that is left out; docs/tolerances.md lists them.
    shift, form : float, optional
        In the problem's units: of each part along each axis, and of each face, peak to valley.
    tilt, slope : float, optional
        In radians: of each part about each axis, and the RMS of each face's ripple.
    collimation : float, optional
        In radians, by which the edge of a beam converges or diverges. By default, `tilt`.
    compensate : iterable of str, optional
        What is adjusted at assembly, of "source", "mirror2", "lens" and a single "mirror1". By
        default, all that the system has.

    Examples
    --------
    >>> fr.Making(grade="ultra", tilt=1e-4).ranges("um")["shift"]
    2.0
    """

    grade: str = "precision"
    shift: float | None = None
    tilt: float | None = None
    form: float | None = None
    slope: float | None = None
    collimation: float | None = None
    compensate: Iterable[str] | None = None

    def __post_init__(self) -> None:
        checks.fields(
            self,
            "making.",
            grade=partial(checks.choice, options=tuple(GRADES)),
            compensate=compensators,
            **dict.fromkeys(LENGTH_KEYS, checks.length),
            **dict.fromkeys(ANGLE_KEYS, small_angle),
        )

    def adjusted(self, possible: Sequence[str]) -> tuple[str, ...]:
        """What is adjusted at assembly: the stated compensators, or else all that are possible."""
        return tuple(possible if self.compensate is None else self.compensate)

    def ranges(self, units: str) -> dict[str, float]:
        """Of each kind of error, with the lengths in these units."""
        ranges = dict(GRADES[self.grade])
        for key in LENGTH_KEYS:
            ranges[key] /= MILLIMETRES[units]

        for key in (*LENGTH_KEYS, *ANGLE_KEYS):
            stated = getattr(self, key)
            if stated is not None:
                ranges[key] = stated

        defaults = {"collimation": ranges["tilt"]}
        return defaults | ranges


def small_angle(key: str, value: object) -> float:
    """Check an angular error, in radians."""
    return checks.number(f"{key} (in radians)", value, low=0, high=LARGEST_ANGLE)


def compensators(key: str, given: object, known: Sequence[str] = COMPENSATORS) -> tuple[str, ...]:
    """Check the names of the parts that are adjusted, and drop repeats. Spaces do not count."""
    words = [word.replace(" ", "") for word in checks.listed(given)]
    names = [checks.choice(key, word, known) for word in words]
    return tuple(dict.fromkeys(names))
