"""The surface data file of ISO 25178-71 (.sdf), in its text form."""

import re

from femreflector.errors import InputError
from femreflector.formats.maps.heights import HeightGrid, as_grid, check_size
from femreflector.formats.maps.stream import number_stream, positive_header_number

SIGNATURE = re.compile(r"\s*a(ISO|BCR)-\d")

_SECTION_END = re.compile(r"(?m)^[ \t]*\*[ \t]*$")


def read_sdf(text: str, unit: float) -> HeightGrid:
    """The grid, in a unit that is `unit` millimetres long. The first profile has the least y."""
    header, *sections = _SECTION_END.split(text)
    if not sections:
        raise InputError("is a surface data file that ends before its heights")
    settings = {key.lower(): value for key, value in re.findall(r"(\w+)[ \t]*=[ \t]*(\S+)", header)}

    def setting(key: str) -> float:
        return positive_header_number(settings.get(key.lower()), key)

    shape = check_size(setting("NumPoints"), setting("NumProfiles"))
    values = as_grid(number_stream(sections[0], 1 + header.count("\n")), shape)
    metre = 1000 / unit
    pitch = setting("Xscale") * metre, setting("Yscale") * metre
    return HeightGrid(values[::-1] * (setting("Zscale") * metre), pitch)
