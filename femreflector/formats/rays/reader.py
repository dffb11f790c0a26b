"""A ray file of any of the formats, which is known by its content."""

from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.foreign import refuse_foreign
from femreflector.formats.rays import tm25, zemax
from femreflector.formats.rays.ray_file import RayFile
from femreflector.reading.files import FilePath, reading


def is_ray_file(path: FilePath) -> bool:
    """Whether the file starts as a ray file does."""
    with reading(path, np.inf) as file:
        return _mark(file) in (tm25.MARK, *zemax.MARKS) or zemax.is_listing(file)


def open_rays(path: FilePath) -> RayFile:
    """Read the header. A cut-off binary file is refused here, and a text once it is read."""
    with reading(path, np.inf) as file:
        if _mark(file) == tm25.MARK:
            return tm25.open_tm25(file)
        if _mark(file) in zemax.MARKS:
            return zemax.open_binary(file)
        refuse_foreign(file, "give a Zemax source file or an IES TM-25 ray file")
        if zemax.is_listing(file):
            return zemax.open_listing(file)
        raise InputError("is not a Zemax source file or an IES TM-25 ray file")


def _mark(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)
