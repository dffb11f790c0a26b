"""IES LM-63 photometric files, of 1986 to 2019, in the types C and B."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.photometry.symmetry import first_that_fits, type_b, type_c
from femreflector.problem.photometry import Photometry
from femreflector.reading.files import note
from femreflector.reading.tables.header import intensity_unit
from femreflector.reading.tables.numbers import Numbers

TILT = re.compile(r"^[^\S\n]*TILT[^\S\n]*=(.*)$", re.IGNORECASE | re.MULTILINE)


def read_ies(path: Path, text: str) -> Photometry:
    if (tilt := TILT.search(text)) is None:
        raise InputError("has no line TILT=..., which every IES file has; is it cut off?")
    header = text[: tilt.start()]
    body = text[tilt.end() :]
    first_line = header.count("\n") + 1
    has_tilt = tilt[1].strip().upper() == "INCLUDE"
    # A comma separates values, but some programs write decimal commas. Only one reading gives
    # as many values as the file announces.
    readings = [body.replace(",", " ")]
    if "," in body and "." not in body:
        readings.insert(0 if ", " not in body else 1, body.replace(",", "."))
    numbers = (Numbers(reading, first_line) for reading in readings)
    fields, angles, planes, values = first_that_fits(lambda n: _blocks(n, has_tilt), numbers)
    multiplier, photometric_type, ballast, ballast_lamp = fields[[2, 5, 10, 11]]
    if multiplier <= 0:
        raise InputError(f"the candela multiplier is {multiplier:g}, but must be above 0")
    if re.search(r"LM-63-(1995|20\d\d)", header, re.IGNORECASE):
        ballast_lamp = 1  # from 1995 on, the field is unused or tells how the file was made
    unit, factor = _unit(header)
    values = values * multiplier * (ballast or 1) * (ballast_lamp or 1) * factor
    if unit != "lm":
        note(path, "the header names a radiant intensity, so that is the unit, and not candela")
    grid = f"{len(planes)} × {len(angles)} angles, in {'cd' if unit == 'lm' else unit + '/sr'}"
    if photometric_type == 1:
        return replace(type_c(path, planes, angles, values, unit), reading=f"IES type C, {grid}")
    if photometric_type == 2:
        if 0 in (angles[0], angles[-1]):
            note(path, "the vertical angles stop at 0, and were mirrored there")
        return replace(type_b(path, planes, angles, values, unit), reading=f"IES type B, {grid}")
    raise InputError(
        f"the photometric type is {photometric_type:g}, but must be 1 (type C) or 2 (type B); "
        "convert a file of type A to either"
    )


def _unit(header: str) -> tuple[str, float]:
    """Candela, unless the header mentions a radiant unit, or a line on units says otherwise."""
    unit, factor = intensity_unit(header)
    if unit in (None, "lm"):
        unit, factor = intensity_unit("\n".join(re.findall(r"(?i)unit.*", header)))
    return unit or "lm", factor


def _blocks(numbers: Numbers, has_tilt: bool) -> list[np.ndarray]:
    if has_tilt:
        # How the lamp's output changes as it is tilted. The source is used as it was measured.
        numbers.take(1, "tilt data")
        numbers.take(2 * numbers.count("tilt angles"), "tilt data")
    start = numbers.take(3, "values after TILT")
    vertical = numbers.count("vertical angles")
    horizontal = numbers.count("horizontal angles")
    fields = np.r_[start, vertical, horizontal, numbers.take(8, "values after TILT")]
    angles = numbers.rising(vertical, "vertical angles")
    planes = numbers.rising(horizontal, "horizontal angles")
    values = numbers.take(horizontal * vertical, "intensities")
    numbers.finish()
    return [fields, angles, planes, values.reshape(horizontal, vertical)]
