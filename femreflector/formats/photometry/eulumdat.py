"""EULUMDAT (.ldt) photometric files: one field a line, then angles and intensities."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.photometry.symmetry import first_that_parses, type_c
from femreflector.problem.photometry import Photometry
from femreflector.reading.files import note
from femreflector.reading.tables.numbers import Line, Numbers

# A file is recognised by its fields 2 to 6, each on a line of its own: the type, the symmetry,
# the number of C planes, their spacing, and the number of γ angles.
START = re.compile(
    r"^[^\S\n]*" + r"[^\S\n]*\n\s*".join(["[0-4]", "[0-4]", r"\d+", r"[\d.,]+", r"\d+", ""]),
    re.MULTILINE,
)

# The numbers of the fields that are read, counted from 1.
_SYMMETRY_FIELD = 3
_PLANE_COUNT_FIELD = 4
_ANGLE_COUNT_FIELD = 6
_CONVERSION_FACTOR_FIELD = 24
_LAMP_SETS_FIELD = 26
_LAMP_FLUX_FIELD = _LAMP_SETS_FIELD + 3  # the third field of the first set of lamps

# The sets of lamps, and then the direct ratios, stand between those fields and the angles.
_FIELDS_PER_LAMP_SET = 6
_DIRECT_RATIOS = 10

# The format's codes for the symmetry. With a mirror symmetry, only a range of C planes is stored.
_NO_SYMMETRY = 0
_ROTATIONAL_SYMMETRY = 1
_STORED_RANGES = {2: (0, 180), 3: (270, 450), 4: (0, 90)}  # degrees


class _Contents(NamedTuple):
    lamp_sets: int
    planes: np.ndarray  # the C angles that the file holds intensities for, in degrees
    angles: np.ndarray  # γ, in degrees
    candelas: np.ndarray  # (planes, angles)


def read_eulumdat(path: Path, text: str) -> Photometry:
    # Field 1, the maker's name, and any title above it play no part.
    start = START.search(text)
    lines_before_field_2 = text.count("\n", 0, start.start()) if start else 1
    all_lines = list(enumerate(text.replace(",", ".").split("\n"), start=1))
    lines = all_lines[lines_before_field_2:]

    contents = first_that_parses(_parse, _blank_line_readings(lines))
    if contents.lamp_sets > 1:
        note(path, f"lists {contents.lamp_sets} sets of lamps; the flux is that of the first")
    source = type_c(path, contents.planes, contents.angles, contents.candelas, unit="lm")
    grid = f"{len(contents.planes)} × {len(contents.angles)} angles"
    return replace(source, reading=f"EULUMDAT, {grid}, in cd")


def _blank_line_readings(lines: list[Line]) -> list[list[Line]]:
    """The file's fields, once for each meaning that its blank lines could have.

    A blank line may be an empty field, or mere spacing, or every second line may be blank.
    """
    is_double_spaced = not any(text.strip() for _, text in lines[1::2])
    if is_double_spaced:
        return [lines[::2]]
    without_blanks = [(number, text) for number, text in lines if text.strip()]
    return [lines, without_blanks]


def _parse(lines: list[Line]) -> _Contents:
    """Read the fields, which are given one a line from field 2 on."""
    # With this padding, fields[k] is field k of the format.
    fields = [(0, ""), (0, ""), *lines]

    symmetry = _field(fields, _SYMMETRY_FIELD, "the symmetry").take(1, "symmetry")[0]
    if symmetry not in range(5):
        line_number, _ = fields[_SYMMETRY_FIELD]
        raise InputError(f"line {line_number}: the symmetry must be 0, 1, 2, 3 or 4")
    plane_count = _field(fields, _PLANE_COUNT_FIELD, "the number of C planes").count("C planes")
    angle_count = _field(fields, _ANGLE_COUNT_FIELD, "the number of γ angles").count("γ angles")
    factor = _positive_field(fields, _CONVERSION_FACTOR_FIELD, "the conversion factor")
    lamp_sets_field = _field(fields, _LAMP_SETS_FIELD, "the number of sets of lamps")
    lamp_sets = lamp_sets_field.count("sets of lamps")
    kilolumens = _positive_field(fields, _LAMP_FLUX_FIELD, "the flux of the lamps") / 1000

    first_angle_field = _LAMP_SETS_FIELD + _FIELDS_PER_LAMP_SET * lamp_sets + _DIRECT_RATIOS + 1
    if first_angle_field >= len(fields):
        last_line, _ = fields[-1]
        raise InputError(f"line {last_line}: the file is cut off before its angles")
    numbers = _numbers_in(fields[first_angle_field:])
    all_planes = numbers.rising(plane_count, "C angles")
    planes = _stored_planes(all_planes, int(symmetry))
    angles = numbers.rising(angle_count, "γ angles")
    candelas_per_kilolumen = numbers.take(len(planes) * angle_count, "intensities")
    numbers.finish()

    candelas = candelas_per_kilolumen.reshape(-1, angle_count) * factor * kilolumens
    return _Contents(lamp_sets, planes, angles, candelas)


def _field(fields: list[Line], index: int, what: str) -> Numbers:
    """The numbers in one field, which must be there. `what` names it in messages."""
    if index >= len(fields):
        last_line, _ = fields[-1]
        raise InputError(f"line {last_line}: the file is cut off before {what}")
    line_number, text = fields[index]
    if not text.strip():
        raise InputError(f"line {line_number}: this line is blank, but must hold {what}")
    return Numbers(text, line_number)


def _positive_field(fields: list[Line], index: int, what: str) -> float:
    value = _field(fields, index, what).take(1, what)[0]
    if value <= 0:
        line_number, _ = fields[index]
        raise InputError(f"line {line_number}: {what} is {value:g}, but must be above 0")
    return value


def _numbers_in(lines: list[Line]) -> Numbers:
    """The numbers in these lines. Dropped lines are put back, so that messages count rightly."""
    texts = dict(lines)
    first_line, _ = lines[0]
    last_line, _ = lines[-1]
    text = "\n".join(texts.get(number, "") for number in range(first_line, last_line + 1))
    return Numbers(text, first_line)


def _stored_planes(planes: np.ndarray, symmetry: int) -> np.ndarray:
    """The C planes that a file of this symmetry holds intensities for, in the file's order."""
    if symmetry == _NO_SYMMETRY:
        return planes
    if symmetry == _ROTATIONAL_SYMMETRY:
        return planes[:1]
    low, high = _STORED_RANGES[symmetry]
    two_turns = np.union1d(planes, planes + 360)
    stored = two_turns[(two_turns >= low) & (two_turns <= high)]
    if low not in stored or high not in stored:
        raise InputError(f"symmetry {symmetry} needs the planes C{low} and C{high % 360}")
    return stored
