"""Sources whose light diverges from the origin, along e3."""

from femreflector.problem.sources.diode import LaserDiode
from femreflector.problem.sources.fibre import Fibre
from femreflector.problem.sources.source import (
    CAUGHT,
    CAUGHT_IF_COHERENT,
    MILLIMETRES,
    OTHER_KIND,
    Angles,
    Lambertian,
    Source,
    in_length,
    least_catching,
)

__all__ = [
    "CAUGHT",
    "CAUGHT_IF_COHERENT",
    "MILLIMETRES",
    "OTHER_KIND",
    "Angles",
    "Fibre",
    "Lambertian",
    "LaserDiode",
    "Source",
    "in_length",
    "least_catching",
]
