"""The line that names a table's columns, among the titles and comments above its numbers."""

import re

from femreflector.reading.tables import coating_names, header
from femreflector.reading.tables.cells import split
from femreflector.reading.tables.numbers import is_number

_SEARCHED = 10  # lines above the numbers
_VALUES = ("light", "electric", "y", "r", "")  # the roles that the light of a cut may have
_COMMENT = re.compile(r"^\s*(#+(?![,;\t|])|//|%+)\s*")
_SETTING = re.compile(r"\d([-/.])\d+\1\d|\d:\d\d")  # a date or a time
# Where spaces divide the cells, a name may hold spaces too.
_GAPS = (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![(\[/]|(?i:axis|plane|angle|deg)\b)", r"\s+")


def find_names(
    above: list[str], delimiter: str, columns: range, filled: int
) -> tuple[list[str], str]:
    """The names from the first of `columns` on, and the other lines as a title.

    `filled` is the number of cells in the longest row, labels included.
    """
    lines = [_COMMENT.sub("", line) for line in above if line.strip(delimiter + " \t")]
    for k in reversed(range(len(lines))[-_SEARCHED:]):
        if k and delimiter != " " and delimiter in lines[k - 1]:
            both = (
                _cells(line, delimiter, filled)[columns.start :] for line in lines[k - 1 : k + 1]
            )
            if names := coating_names.spanned(*both):
                return names, "\n".join(lines[: k - 1] + lines[k + 1 :])
        if not (names := _names(lines[k], delimiter, columns, filled)):
            continue
        first = k
        # A line of units, or of X, Y, X, Y, goes with the line above it.
        if k and (all(map(header.is_unit, names)) or _are_cuts(names)):
            upper = _cells(lines[k - 1], delimiter, filled)
            if len(upper) > 1 and not any(map(is_number, upper[:1])):
                upper = (upper + [""] * filled)[columns.start :]
                names = [f"{a} {b}".strip() for a, b in zip(upper, names, strict=False)]
                first -= 1
        return names, "\n".join(lines[:first] + lines[k + 1 :])
    return [""] * len(columns), "\n".join(lines)


def are_pairs(names: list[str]) -> bool:
    """Whether the columns are several cuts side by side, each with angles of its own."""
    roles = [header.role(name) for name in names]
    angles = (*header.ANGLES, "x")
    kinds = "".join("a" if r in angles else "i" if r in _VALUES else "-" for r in roles)
    return bool(re.fullmatch("(ai){2,}|(ia){2,}", kinds))


def _are_cuts(names: list[str]) -> bool:
    return are_pairs(names) and not coating_names.are_names(names, divided=False)


def _cells(line: str, delimiter: str, filled: int) -> list[str]:
    if delimiter != " " and delimiter in line:
        cells = split(line, delimiter)
        return cells + [""] * (min(line.count(delimiter) + 1, filled) - len(cells))
    if '"' in line:
        return split(re.sub(r'"\s+|\s+"', "\t", line.strip()).replace('"', ""), "\t")
    splits = (re.split(gap, line.strip()) for gap in _GAPS)
    return next((cells for cells in splits if len(cells) == filled), [])


def _names(line: str, delimiter: str, columns: range, filled: int) -> list[str]:
    """The line's cells if they are names, and not a sentence or a setting with its value."""
    names = _cells(line, delimiter, filled)[columns.start :]
    if len(names) < max(len(columns), 2) or is_number(names[0]) or _SETTING.search(line):
        return []
    divided = delimiter != " " and delimiter in line
    if coating_names.are_names(names, divided):
        return names
    if names[0].endswith((":", "=")) or (len(names) == 2 and names[1][:1].isdigit()):
        return []
    roles = [header.role(name) for name in names]
    if [name.lower() for name in names[:3]] == ["a", "b", "c"] or "unit" in names[0].lower():
        return []
    known = all(role or header.is_unit(name) for role, name in zip(roles, names, strict=True))
    # Any sentence falls into cells at its spaces, so more is asked of it.
    axes = {*header.AXES, "index"} & set(roles if divided else roles[:1])
    planes = divided and all(header.plane(name) is not None for name in names[1:])
    return names if known or axes or planes else []
