"""EULUMDAT (.ldt) photometric files: one field a line, then angles and intensities."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.photometry.symmetry import first_that_fits, type_c
from femreflector.problem.photometry import Photometry
from femreflector.reading.files import note
from femreflector.reading.tables.numbers import Line, Numbers

# Fields 2 to 7: type, symmetry, and the number and spacing of the C planes and of the γ angles.
START = re.compile(
    r"^[^\S\n]*" + r"[^\S\n]*\n\s*".join(["[0-4]", "[0-4]", r"\d+", r"[\d.,]+", r"\d+", ""]),
    re.MULTILINE,
)

_SYMMETRY, _PLANES, _ANGLES, _FACTOR, _SETS = 3, 4, 6, 24, 26  # numbers of fields
_PER_SET = 6
_FLUX_IN_SET = 3
_RATIOS = 10


def read_eulumdat(path: Path, text: str) -> Photometry:
    start = START.search(text)
    skipped = text.count("\n", 0, start.start()) if start else 1
    # Field 1, the maker's name, and any title above it play no part.
    lines = list(enumerate(text.replace(",", ".").split("\n"), 1))[skipped:]
    # A blank line may be an empty field, spacing, or every second line of the file.
    readings = [lines, [line for line in lines if line[1].strip()]]
    if not any(line.strip() for _, line in lines[1::2]):
        readings = [lines[::2]]
    fields = ([(0, ""), (0, ""), *reading] for reading in readings)
    sets, planes, angles, values = first_that_fits(_blocks, fields)
    if sets > 1:
        note(path, f"lists {sets} sets of lamps; the flux is that of the first")
    source = type_c(path, planes, angles, values, "lm")
    return replace(source, reading=f"EULUMDAT, {len(planes)} × {len(angles)} angles, in cd")


def _blocks(fields: list[Line]) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """`fields[k]` is field k of the format. The intensities come back in candela."""

    def field(index: int, what: str) -> Numbers:
        if index >= len(fields):
            raise InputError(f"line {fields[-1][0]}: the file is cut off before {what}")
        number, text = fields[index]
        if not text.strip():
            raise InputError(f"line {number}: this line is blank, but must hold {what}")
        return Numbers(text, number)

    def positive(index: int, what: str) -> float:
        value = field(index, what).take(1, what)[0]
        if value <= 0:
            raise InputError(f"line {fields[index][0]}: {what} is {value:g}, but must be above 0")
        return value

    symmetry = field(_SYMMETRY, "the symmetry").take(1, "symmetry")[0]
    if symmetry not in range(5):
        raise InputError(f"line {fields[_SYMMETRY][0]}: the symmetry must be 0, 1, 2, 3 or 4")
    plane_count = field(_PLANES, "the number of C planes").count("C planes")
    angle_count = field(_ANGLES, "the number of γ angles").count("γ angles")
    factor = positive(_FACTOR, "the conversion factor")
    sets = field(_SETS, "the number of sets of lamps").count("sets of lamps")
    kilolumens = positive(_SETS + _FLUX_IN_SET, "the flux of the lamps") / 1000
    first = _SETS + _PER_SET * sets + _RATIOS + 1
    if first >= len(fields):
        raise InputError(f"line {fields[-1][0]}: the file is cut off before its angles")
    numbers = Numbers(_in_place(fields[first:]), fields[first][0])
    planes = _stored(numbers.rising(plane_count, "C angles"), int(symmetry))
    angles = numbers.rising(angle_count, "γ angles")
    values = numbers.take(len(planes) * angle_count, "intensities")
    numbers.finish()
    return sets, planes, angles, values.reshape(-1, angle_count) * factor * kilolumens


def _in_place(lines: list[Line]) -> str:
    """The lines as one text, each at its own line number."""
    numbered = dict(lines)
    return "\n".join(numbered.get(k, "") for k in range(lines[0][0], lines[-1][0] + 1))


def _stored(planes: np.ndarray, symmetry: int) -> np.ndarray:
    """The C planes that a file of this symmetry holds intensities for, in the file's order."""
    if symmetry < 2:
        return planes[:1] if symmetry else planes
    low, high = {2: (0, 180), 3: (270, 450), 4: (0, 90)}[symmetry]
    turns = np.union1d(planes, planes + 360)
    stored = turns[(turns >= low) & (turns <= high)]
    if not {low, high} <= set(stored):
        raise InputError(f"symmetry {symmetry} needs the planes C{low} and C{high % 360}")
    return stored
