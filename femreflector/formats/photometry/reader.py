"""A measured source from a file: IES, EULUMDAT, or a table of intensity against angle."""

import math
from dataclasses import replace

import numpy as np

from femreflector.formats.foreign import refuse_foreign
from femreflector.formats.photometry import eulumdat, ies
from femreflector.formats.photometry.angle_table import read_angle_table
from femreflector.formats.rays.reader import is_ray_file, open_rays
from femreflector.problem.measured_rays import MeasuredRays, measured_rays
from femreflector.problem.photometry import Photometry
from femreflector.reading.files import FilePath, reading
from femreflector.reading.text import MAX_BYTES, read_text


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
        if suffix == ".ldt" or eulumdat.START.search(text[:2000]):
            return eulumdat.read_eulumdat(file, text)
        return ies.read_ies(file, text) if suffix == ".ies" else read_angle_table(file)


def _read_rays(path: FilePath) -> MeasuredRays:
    found = open_rays(path)
    with reading(path, math.inf):
        rays, placing = measured_rays(
            found.chunks(), found.count, found.millimetres, found.flux, found.unit
        )
    notes = [found.reading]
    if len(rays.rays) < found.count:
        notes.append(f"{len(rays.rays):,} of them are kept")
    if rays.spectrum is not None:
        ends = dict.fromkeys(f"{wavelength:,.0f}" for wavelength in rays.spectrum[0, [0, -1]])
        notes.append(f"their light is of {' to '.join(ends)} nm")
    notes.append(f"their focus, at {_vector(placing.focus)} mm in the file, is the origin")
    if angle := np.linalg.norm(placing.turn):
        notes.append(
            f"they shine along {_axis(placing.axis)} in the file, and are turned onto e3 by "
            f"{np.degrees(angle):.3g}° about {_axis(placing.turn / angle)}"
        )
    return replace(rays, reading="; ".join(notes))


def _vector(values: np.ndarray) -> str:
    return f"({', '.join(f'{value:.3f}' for value in values.round(3) + 0)})"


def _axis(direction: np.ndarray) -> str:
    if np.count_nonzero(direction) > 1:
        return _vector(direction)
    return "-+"[int(direction.sum() > 0)] + "xyz"[abs(direction).argmax()]
