"""Writing a type C table as an IES LM-63-2002 file."""

import textwrap
from collections.abc import Iterable
from datetime import date
from pathlib import Path

from femreflector.problem.photometry import Photometry

LINE_LENGTH = 120  # within the 132 characters that the oldest readers take
ABSOLUTE = -1  # as the lumens of the lamp, this says that the candela values need no scaling
_TYPE_C = 1
_METRES = 2


def write_ies(
    path: Path, table: Photometry, lamp_lumens: float, opening: tuple[float, float]
) -> None:
    """`opening` is the size of the luminous face in metres, along C = 0° and across that."""
    length, width = opening
    header = [
        "IESNA:LM-63-2002",
        "[TEST] Calculated, not measured",
        "[TESTLAB] femreflector",
        f"[ISSUEDATE] {date.today().isoformat()}",
        "[MANUFAC] Not stated",
        "[OTHER] The nadir is the design's axis a3. C = 0 is along a1, and C = 90 along -a2.",
        "TILT=NONE",
    ]
    lamps = 1
    multiplier = 1
    height = 0
    counts = len(table.angles), len(table.planes)
    rows = [
        (lamps, lamp_lumens, multiplier, *counts, _TYPE_C, _METRES, width, length, height),
        (1, 1, 0),  # the ballast factor, a field that is no longer used, and unknown input watts
        table.angles,
        table.planes,
        *table.values,
    ]
    lines = header + [line for row in rows for line in _wrapped(row)]
    path.write_text("\n".join(lines) + "\n", encoding="ascii", newline="\r\n")


def _wrapped(numbers: Iterable[float]) -> list[str]:
    """Plain decimals, since not every lighting program reads an exponent."""
    words = [f"{number:.8f}".rstrip("0").rstrip(".") for number in map(_rounded, numbers)]
    return textwrap.wrap(" ".join(words), LINE_LENGTH)


def _rounded(number: float) -> float:
    return float(f"{number:.6g}")
