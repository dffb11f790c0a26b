"""Finding the line that names a table's columns, among the titles and comments above it.

Throughout, `columns` holds the positions of the columns of numbers, and `cell_count` is the number
of cells in the table's longest row, labels included.
"""

import re

from femreflector.reading.tables import coating_names, header
from femreflector.reading.tables.cells import split
from femreflector.reading.tables.numbers import is_number

_SEARCHED_LINES = 10  # the names are looked for in this many lines above the numbers
# The roles that the two columns of a cut, which is intensity against angle, may have.
_CUT_ANGLE_ROLES = {*header.ANGLES, "x"}
_CUT_LIGHT_ROLES = {"light", "electric", "y", "r", ""}
_COMMENT_SIGN = re.compile(r"^\s*(#+(?![,;\t|])|//|%+)\s*")
_DATE_OR_TIME = re.compile(r"\d([-/.])\d+\1\d|\d:\d\d")
# Where spaces divide the cells, a name may hold spaces too. These separators are tried in turn.
_NAME_SEPARATORS = (
    r"\s*[,;\t]\s*",
    r"\s{2,}",
    r"\s+(?![(\[/]|(?i:axis|plane|angle|deg)\b)",  # keeps "slow axis" and "x (mm)" together
    r"\s+",
)


def find_names(
    above: list[str], delimiter: str, columns: range, cell_count: int
) -> tuple[list[str], str]:
    """The names from the first of `columns` on, and the other lines of `above` as a title.

    The search runs upward from the numbers. The names may take up two lines. If none are found,
    each is "".
    """
    lines = [_COMMENT_SIGN.sub("", line) for line in above if line.strip(delimiter + " \t")]
    first_searched = max(len(lines) - _SEARCHED_LINES, 0)
    for k in reversed(range(first_searched, len(lines))):
        if k > 0 and _is_delimited(lines[k - 1], delimiter):
            upper = header_cells(lines[k - 1], delimiter, cell_count)
            lower = header_cells(lines[k], delimiter, cell_count)
            names = coating_names.two_line_names(upper[columns.start :], lower[columns.start :])
            if names:
                return names, _title(lines, first=k - 1, last=k)

        names = _names_in_line(lines[k], delimiter, columns, cell_count)
        if not names:
            continue

        if k > 0 and _continues_line_above(names):
            upper = header_cells(lines[k - 1], delimiter, cell_count)
            if len(upper) > 1 and not is_number(upper[0]):
                padded = upper + [""] * cell_count
                pairs = zip(padded[columns.start :], names, strict=False)
                names = [f"{top} {bottom}".strip() for top, bottom in pairs]
                return names, _title(lines, first=k - 1, last=k)
        return names, _title(lines, first=k, last=k)
    return [""] * len(columns), "\n".join(lines)


def are_cuts_side_by_side(names: list[str]) -> bool:
    """Whether the columns are several cuts side by side, each with angles of its own."""
    if len(names) < 4 or len(names) % 2:
        return False
    even_roles = {header.role(name) for name in names[0::2]}
    odd_roles = {header.role(name) for name in names[1::2]}
    angles_first = even_roles <= _CUT_ANGLE_ROLES and odd_roles <= _CUT_LIGHT_ROLES
    light_first = even_roles <= _CUT_LIGHT_ROLES and odd_roles <= _CUT_ANGLE_ROLES
    return angles_first or light_first


def _title(lines: list[str], first: int, last: int) -> str:
    """All the lines but those from `first` to `last`, which hold the names."""
    return "\n".join(lines[:first] + lines[last + 1 :])


def _continues_line_above(names: list[str]) -> bool:
    """Whether these are the lower halves of names: a line of units, or of X, Y, X, Y."""
    if all(map(header.is_unit, names)):
        return True
    return are_cuts_side_by_side(names) and not coating_names.are_names(names, is_delimited=False)


def _is_delimited(line: str, delimiter: str) -> bool:
    """Whether the line holds the table's delimiter. Spaces do not count: any sentence has them."""
    return delimiter != " " and delimiter in line


def header_cells(line: str, delimiter: str, cell_count: int) -> list[str]:
    """The cells of a line above the numbers, which need not use the table's delimiter.

    A line with neither that delimiter nor quotes gives `cell_count` cells, or none.
    """
    if _is_delimited(line, delimiter):
        cells = split(line, delimiter)
        # `split` drops the empty cells at the end, but here they stand for columns with no name.
        count = min(line.count(delimiter) + 1, cell_count)
        return cells + [""] * (count - len(cells))
    if '"' in line:
        with_tabs = re.sub(r'"\s+|\s+"', "\t", line.strip())
        return split(with_tabs.replace('"', ""), "\t")
    for separator in _NAME_SEPARATORS:
        cells = re.split(separator, line.strip())
        if len(cells) == cell_count:
            return cells
    return []


def _names_in_line(line: str, delimiter: str, columns: range, cell_count: int) -> list[str]:
    """The line's cells if they are names, and not a sentence or a setting with its value."""
    names = header_cells(line, delimiter, cell_count)[columns.start :]
    if len(names) < max(len(columns), 2) or is_number(names[0]) or _DATE_OR_TIME.search(line):
        return []
    is_delimited = _is_delimited(line, delimiter)
    if coating_names.are_names(names, is_delimited):
        return names

    is_setting = names[0].endswith((":", "=")) or (len(names) == 2 and names[1][:1].isdigit())
    are_column_letters = [name.lower() for name in names[:3]] == ["a", "b", "c"]
    if is_setting or are_column_letters or "unit" in names[0].lower():
        return []

    roles = [header.role(name) for name in names]
    if all(role or header.is_unit(name) for role, name in zip(roles, names, strict=True)):
        return names

    axis_roles = {*header.AXES, "index"}
    if not is_delimited:
        # Any sentence falls into cells at its spaces, so here the first cell must name an axis.
        return names if roles[0] in axis_roles else []
    has_axis = any(role in axis_roles for role in roles)
    are_planes = all(header.plane(name) is not None for name in names[1:])
    return names if has_axis or are_planes else []
