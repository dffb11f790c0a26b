"""CODE V's interferogram files (.int) that hold a grid. They state no pitch."""

import re

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.maps.heights import HeightGrid, as_grid, check_size
from femreflector.formats.maps.stream import header_number, number_stream, positive_header_number

# The line of keywords, which follows the title. It names the form of the data, and their scale.
SIGNATURE = re.compile(r"(?im)^(?!\s*!)(?=.*\b(?:GRD|Z[RF][NR])\s+\d)(?=.*\bSSZ\s).*$")

_REMARK = re.compile(r"!.*")


def read_codev(text: str, unit: float) -> HeightGrid:
    """The grid, in a unit that is `unit` millimetres long. Its first row is the top one."""
    keyword_line = SIGNATURE.search(text)
    assert keyword_line is not None
    words = _REMARK.sub("", keyword_line[0]).upper().split()

    def after(keyword: str, place: int = 1) -> str | None:
        following = words[words.index(keyword) :] if keyword in words else []
        return following[place] if place < len(following) else None

    if "GRD" not in words:
        raise InputError("is a CODE V file of Zernike terms; export the map as a grid (GRD)")
    if "SUR" not in words:
        raise InputError(
            "is a CODE V grid of a wavefront or a filter, and not of a face's heights; "
            "export the map as a surface deformation (SUR)"
        )
    shape = check_size(header_number(after("GRD"), "GRD"), header_number(after("GRD", 2), "GRD"))
    wavelength = 1e-3 * positive_header_number(after("WVL"), "WVL")  # in millimetres
    steps_per_wave = header_number(after("SSZ"), "SSZ")
    if not steps_per_wave:
        raise InputError("its header gives 0 for SSZ")

    first_line = 1 + text.count("\n", 0, keyword_line.end())
    steps = number_stream(_REMARK.sub("", text[keyword_line.end() :]), first_line)
    if "NDA" in words:
        steps[steps == header_number(after("NDA"), "NDA")] = np.nan
    return HeightGrid(as_grid(steps, shape) * (wavelength / steps_per_wave / unit), pitch=None)
