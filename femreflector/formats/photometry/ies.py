"""IES LM-63 photometric files, of 1986 to 2019, in the types C and B.

A file is a header of free text, a line TILT=..., and then a body of numbers.
"""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.photometry.symmetry import first_that_parses, type_b, type_c
from femreflector.problem.photometry import Photometry
from femreflector.reading.files import note
from femreflector.reading.tables.header import intensity_unit
from femreflector.reading.tables.numbers import Numbers

TILT = re.compile(r"^[^\S\n]*TILT[^\S\n]*=(.*)$", re.IGNORECASE | re.MULTILINE)

# The format's codes for the photometric type.
_TYPE_C = 1
_TYPE_B = 2


class _Body(NamedTuple):
    """Those numbers after the line TILT=... that are used, as the file gives them."""

    multiplier: float
    photometric_type: float
    ballast_factor: float
    ballast_lamp_factor: float
    angles: np.ndarray  # the vertical angles, γ or V, in degrees
    planes: np.ndarray  # the horizontal angles, C or H, in degrees
    values: np.ndarray  # (planes, angles)


def read_ies(path: Path, text: str) -> Photometry:
    tilt = TILT.search(text)
    if tilt is None:
        raise InputError("has no line TILT=..., which every IES file has; is it cut off?")
    header = text[: tilt.start()]
    tilt_line = header.count("\n") + 1
    has_tilt_data = tilt[1].strip().upper() == "INCLUDE"

    candidates = (Numbers(each, tilt_line) for each in _comma_readings(text[tilt.end() :]))
    body = first_that_parses(partial(_parse_body, has_tilt_data=has_tilt_data), candidates)

    unit, unit_factor = _flux_unit(header)
    values = _scaled_values(body, header) * unit_factor
    if unit != "lm":
        note(path, "the header names a radiant intensity, so that is the unit, and not candela")
    unit_name = "cd" if unit == "lm" else f"{unit}/sr"
    grid = f"{len(body.planes)} × {len(body.angles)} angles, in {unit_name}"

    if body.photometric_type == _TYPE_C:
        source = type_c(path, body.planes, body.angles, values, unit)
        return replace(source, reading=f"IES type C, {grid}")
    if body.photometric_type == _TYPE_B:
        if body.angles[0] == 0 or body.angles[-1] == 0:
            note(path, "the vertical angles stop at 0, and were mirrored there")
        source = type_b(path, body.planes, body.angles, values, unit)
        return replace(source, reading=f"IES type B, {grid}")
    raise InputError(
        f"the photometric type is {body.photometric_type:g}, but must be 1 (type C) or 2 (type B); "
        "convert a file of type A to either"
    )


def _comma_readings(text: str) -> list[str]:
    """The text without commas, once for each meaning that they could have, the likelier first.

    A comma separates values, but some programs write decimal commas. Only one reading gives as
    many values as the file announces.
    """
    as_separators = text.replace(",", " ")
    if "," not in text or "." in text:
        return [as_separators]
    as_decimal_marks = text.replace(",", ".")
    if ", " in text:
        return [as_separators, as_decimal_marks]
    return [as_decimal_marks, as_separators]


def _parse_body(numbers: Numbers, *, has_tilt_data: bool) -> _Body:
    if has_tilt_data:
        # These say how the lamp's output changes as it is tilted. They are skipped, since the
        # source is used as it was measured.
        numbers.take(1, "tilt data")
        tilt_count = numbers.count("tilt angles")
        numbers.take(2 * tilt_count, "tilt data")

    _lamps, _lumens_per_lamp, multiplier = numbers.take(3, "values after TILT")
    angle_count = numbers.count("vertical angles")
    plane_count = numbers.count("horizontal angles")
    fields = numbers.take(8, "values after TILT")
    photometric_type, *_unit_and_size, ballast_factor, ballast_lamp_factor, _watts = fields

    angles = numbers.rising(angle_count, "vertical angles")
    planes = numbers.rising(plane_count, "horizontal angles")
    values = numbers.take(plane_count * angle_count, "intensities")
    numbers.finish()
    return _Body(
        multiplier,
        photometric_type,
        ballast_factor,
        ballast_lamp_factor,
        angles,
        planes,
        values.reshape(plane_count, angle_count),
    )


def _scaled_values(body: _Body, header: str) -> np.ndarray:
    """The intensities times the multiplier and the ballast factors. A factor of 0 counts as 1."""
    if body.multiplier <= 0:
        raise InputError(f"the candela multiplier is {body.multiplier:g}, but must be above 0")
    ballast_factor = body.ballast_factor or 1
    ballast_lamp_factor = body.ballast_lamp_factor or 1
    if re.search(r"LM-63-(1995|20\d\d)", header, re.IGNORECASE):
        # From 1995 on, this field is unused or tells how the file was made.
        ballast_lamp_factor = 1
    return body.values * body.multiplier * ballast_factor * ballast_lamp_factor


def _flux_unit(header: str) -> tuple[str, float]:
    """The unit of flux, and the factor that brings the intensities to that unit per steradian.

    The intensities are in candela, unless the header mentions a radiant unit anywhere, or a line
    about units names another luminous one, such as mcd.
    """
    unit, factor = intensity_unit(header)
    if unit in (None, "lm"):
        lines_on_units = re.findall(r"(?i)unit.*", header)
        unit, factor = intensity_unit("\n".join(lines_on_units))
    return unit or "lm", factor
