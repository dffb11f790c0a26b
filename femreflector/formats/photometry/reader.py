"""A measured source from a file: IES, EULUMDAT, or a table of intensity against angle."""

import math
from dataclasses import replace

import numpy as np

from femreflector.formats.foreign import refuse_foreign
from femreflector.formats.photometry import eulumdat, ies
from femreflector.formats.photometry.angle_table import read_angle_table
from femreflector.formats.rays.reader import is_ray_file, open_rays
from femreflector.problem.measured_rays import MeasuredRays, Placing, measured_rays
from femreflector.problem.photometry import Photometry
from femreflector.reading.files import FilePath, reading
from femreflector.reading.text import MAX_BYTES, read_text

_PROBE_CHARACTERS = 2000  # at the start of a text, in which EULUMDAT's first fields are sought


def read_intensity(path: FilePath) -> Photometry:
    """Read a measured source.

    Parameters
    ----------
    path : str or PathLike
        An IES file, a EULUMDAT file, a table of intensity against angle, or a ray file.

    Returns
    -------
    Photometry
        A `profile` for `Source`, with its `peak`, `flux` and `unit`, and its `reading`: one line
        that says how the file was read.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large. It names the file and the cause.
    """
    if is_ray_file(path):
        return _read_rays(path)
    with reading(path, MAX_BYTES) as file:
        refuse_foreign(file, "give an IES or EULUMDAT file, a ray file or a CSV table")
        text = read_text(path)
        suffix = file.suffix.lower()
        if ies.TILT.search(text):
            return ies.read_ies(file, text)
        if suffix == ".ldt" or eulumdat.START.search(text[:_PROBE_CHARACTERS]):
            return eulumdat.read_eulumdat(file, text)
        if suffix == ".ies":
            # The line TILT=... is missing, and the IES reader's error says so.
            return ies.read_ies(file, text)
        return read_angle_table(file)


def _read_rays(path: FilePath) -> MeasuredRays:
    ray_file = open_rays(path)
    with reading(path, math.inf):
        source, placing = measured_rays(
            ray_file.chunks(), ray_file.count, ray_file.millimetres, ray_file.flux, ray_file.unit
        )

    remarks = [ray_file.reading]
    if len(source.rays) < ray_file.count:
        remarks.append(f"{len(source.rays):,} of them are kept")
    if source.spectrum is not None:
        wavelengths = source.spectrum[0]
        remarks.append(f"their light is of {_range_text(wavelengths[0], wavelengths[-1])} nm")
    remarks += _placing_remarks(placing)
    return replace(source, reading="; ".join(remarks))


def _placing_remarks(placing: Placing) -> list[str]:
    """How the rays were moved and turned from the file's frame into the source's."""
    remarks = [f"their focus, at {_vector_text(placing.focus)} mm in the file, is the origin"]
    angle = np.linalg.norm(placing.turn)
    if angle != 0:
        remarks.append(
            f"they shine along {_direction_text(placing.axis)} in the file, and are turned onto "
            f"e3 by {np.degrees(angle):.3g}° about {_direction_text(placing.turn / angle)}"
        )
    return remarks


def _range_text(low: float, high: float) -> str:
    """Such as "400 to 700", or just "450" if both ends round to the same whole number."""
    low_text = f"{low:,.0f}"
    high_text = f"{high:,.0f}"
    if low_text == high_text:
        return low_text
    return f"{low_text} to {high_text}"


def _vector_text(vector: np.ndarray) -> str:
    rounded = vector.round(3) + 0  # adding 0 turns −0.0 into 0.0
    components = ", ".join(f"{value:.3f}" for value in rounded)
    return f"({components})"


def _direction_text(direction: np.ndarray) -> str:
    """Such as "+z" for a direction along an axis, and otherwise its three components."""
    if np.count_nonzero(direction) > 1:
        return _vector_text(direction)
    sign = "+" if direction.sum() > 0 else "-"
    axis_name = "xyz"[abs(direction).argmax()]
    return sign + axis_name
