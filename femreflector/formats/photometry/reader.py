"""A measured source from a file: IES, EULUMDAT, or a table of intensity against angle."""

import math
from dataclasses import replace

from femreflector.formats.files import FilePath, reading
from femreflector.formats.foreign import refuse_foreign
from femreflector.formats.photometry import eulumdat, ies
from femreflector.formats.photometry.angle_table import read_angle_table
from femreflector.formats.rays.reader import is_ray_file, open_rays
from femreflector.formats.text import MAX_BYTES, read_text
from femreflector.problem.measured_rays import MeasuredRays, measured_rays
from femreflector.problem.photometry import Photometry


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
        text, suffix = read_text(path), file.suffix.lower()
        if ies.TILT.search(text):
            return ies.read_ies(file, text)
        if suffix == ".ldt" or eulumdat.START.search(text[:2000]):
            return eulumdat.read_eulumdat(file, text)
        return ies.read_ies(file, text) if suffix == ".ies" else read_angle_table(file)


def _read_rays(path: FilePath) -> MeasuredRays:
    found = open_rays(path)
    with reading(path, math.inf):
        rays, focus = measured_rays(
            found.chunks(), found.count, found.millimetres, found.flux, found.unit
        )
    place = ", ".join(f"{value:.3f}" for value in focus.round(3) + 0)
    kept = f"; {len(rays.rays):,} of them are traced" if len(rays.rays) < found.count else ""
    origin = f"their focus, at ({place}) mm in the file, is the origin"
    return replace(rays, reading=f"{found.reading}{kept}; {origin}")
