"""Recognising a ray file by its content, and opening it with the reader for its format."""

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
        return _signature(file) in (tm25.SIGNATURE, *zemax.SIGNATURES) or zemax.is_listing(file)


def open_rays(path: FilePath) -> RayFile:
    """Read the header.

    A binary file that is cut off is refused here, but a text file only when its rays are read.
    """
    with reading(path, np.inf) as file:
        signature = _signature(file)
        if signature == tm25.SIGNATURE:
            return tm25.open_tm25(file)
        if signature in zemax.SIGNATURES:
            return zemax.open_binary(file)
        refuse_foreign(file, "give a Zemax source file or an IES TM-25 ray file")
        if zemax.is_listing(file):
            return zemax.open_listing(file)
        raise InputError("is not a Zemax source file or an IES TM-25 ray file")


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)
