"""Which two angles a grid of intensities runs over: its names say, and physics checks them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.photometry.planes import FAR_APART, from_planes, sphere, spread
from femreflector.formats.photometry.symmetry import type_b
from femreflector.problem.cuts import Cut
from femreflector.problem.photometry import Photometry
from femreflector.reading.tables import header
from femreflector.reading.tables.columns import ALIKE

Reading = tuple[str, str]  # the angles along the first and the second axis of the values


def from_grid(
    path: Path,
    axes: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
    names: tuple[str, str],
    places: tuple[str, str],
) -> Photometry:
    """Both axes rise. `places` say where each stands in the file, such as "down"."""
    named = _kind(names[0]), _kind(names[1])
    readings = [("γ", "C"), ("C", "γ")]
    if {"H", "V"} & set(named) or (not any(named) and axes[0][0] < 0 and axes[1][0] < 0):
        readings.append(("H", "V") if named[0] == "H" or named[1] == "V" else ("V", "H"))

    def words(reading: Reading) -> str:
        return f"{reading[0]} {places[0]} and {reading[1]} {places[1]}"

    def cuts(reading: Reading) -> dict[float, Cut]:
        k = reading.index("γ")
        if axes[k][-1] > 180 and named[k] != "γ":
            raise InputError("γ would pass 180°")
        rows = values if k else values.T
        return {c: Cut(axes[k], row) for c, row in zip(axes[1 - k], rows, strict=True)}

    def tried(reading: Reading) -> Photometry:
        if "γ" in reading:
            return sphere(path, cuts(reading))
        k = reading.index("H")
        return type_b(path, axes[k], axes[1 - k], values.T if k else values, None)

    apart = {}
    faults = {}
    for reading in readings:
        try:
            apart[reading] = spread(tried(reading))
            faults[reading] = f"one direction has values {apart[reading]:.0%} of the peak apart"
        except InputError as error:
            faults[reading] = str(error)
    limit = np.clip(min(apart.values(), default=0), ALIKE, FAR_APART)
    fitting = [reading for reading in apart if apart[reading] <= limit]
    fitting = [r for r in fitting if r[0] == named[0] or r[1] == named[1]] or fitting
    if not fitting:
        causes = " ".join(f"With {words(reading)}, {faults[reading]}." for reading in readings)
        raise InputError(f"no reading of the two angles fits. {causes}")
    if len(fitting) > 1:
        raise InputError(
            f"the table may have {', or '.join(map(words, fitting))}; "
            "name the angles, such as gamma\\C in the corner of a grid with γ down"
        )
    (reading,) = fitting
    source = from_planes(path, cuts(reading)) if "γ" in reading else tried(reading)
    return replace(source, reading=f"{source.reading or 'type B'}, with {words(reading)}")


def _kind(name: str) -> str:
    if (role := header.role(name)) in ("γ", "C"):
        return role
    return {header.ALONG_E1: "H", header.ALONG_E2: "V", None: ""}.get(header.plane(name), "")
