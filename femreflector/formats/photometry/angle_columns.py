"""Which columns of a source's table hold angles and which hold light, and the angles in degrees."""

import numpy as np

from femreflector.errors import InputError
from femreflector.reading.tables import columns, header
from femreflector.reading.tables.names import are_cuts_side_by_side
from femreflector.reading.tables.reader import Table

# π/2, π or 2π, when printed with two decimals, lies within this many degrees of its true value.
_PRINTING_ERROR = 0.2
# Angles that someone chose are evenly spaced to within this share of a step. Measured
# intensities are not.
_EVEN_SPACING = 0.05
# The peak of a digitised plot lies within this relative distance of 1 or of 100.
_FULL_SCALE_TOLERANCE = 0.03


def find_columns(table: Table) -> tuple[list[int], list[int]]:
    """The indices of the columns of angles, and those of the columns of light."""
    names = table.names
    if table.heading is not None:
        # A grid has its angles in the first column, unless the corner names a unit of length.
        if header.millimetres(names[0]):
            _check_is_angle(names[0])
        return [0], list(range(1, len(names)))

    if are_cuts_side_by_side(names):
        # Cuts stand side by side, each with a column of angles of its own.
        even = list(range(0, len(names), 2))
        odd = list(range(1, len(names), 2))
        if header.role(names[0]) in (*header.ANGLES, "x"):
            return even, odd
        return odd, even

    return _columns_by_role(table)


def angles_in_column(table: Table, column: int, name: str) -> np.ndarray:
    """A column's angles in degrees, checked for their range. `name` may give their unit."""
    angles = in_degrees(table, table.values[:, column], name)
    out_of_range = (angles < -180) | (angles > 360)
    if out_of_range.any():
        row = int(out_of_range.argmax())
        raise InputError(
            f"line {table.lines[row]}: the angle is {angles[row]:g}, but must lie between -180 "
            f"and 360 degrees; {table.called(column)} must hold the angles"
        )
    return angles


def in_degrees(table: Table, angles: np.ndarray, name: str) -> np.ndarray:
    """The angles, converted from the unit that `name` or the table's title gives.

    With no unit they are taken as degrees, unless they end at π/2, π or 2π.
    """
    header.refuse_derived(name)
    degrees_per_unit = header.degrees(name, table.title)
    largest = abs(angles).max()
    if degrees_per_unit is None:
        may_be_radians = (abs(np.degrees(largest) - [90, 180, 360]) < _PRINTING_ERROR).any()
        if may_be_radians:
            raise InputError(
                f"the angles end at {largest:g}, which may be radians or degrees; "
                "name the unit above them, such as 'angle (rad)'"
            )
        return angles
    if degrees_per_unit == 1:
        return angles

    # An end that is all but a multiple of 90° is put onto it: 3.142 rad must end at 180°, and
    # not just past it.
    degrees = (angles * degrees_per_unit).round(6)
    nearest_multiple = 90 * (angles * degrees_per_unit / 90).round()
    is_end = abs(angles) == largest
    is_near_multiple = (nearest_multiple != 0) & (abs(degrees - nearest_multiple) < _PRINTING_ERROR)
    return np.where(is_end & is_near_multiple, nearest_multiple, degrees)


def _columns_by_role(table: Table) -> tuple[list[int], list[int]]:
    """The columns of angles and of light, from their names and, failing those, their values."""
    names = table.names
    roles = _roles(table)
    data_columns = [k for k, role in enumerate(roles) if role != "index"]
    if not data_columns:
        data_columns = [0]

    angle_columns = [k for k, role in enumerate(roles) if role in header.ANGLES]
    if not angle_columns:
        _check_is_angle(names[data_columns[0]])
        angle_columns = data_columns[:1]
    remaining = [k for k in data_columns if k not in angle_columns]
    light_columns = _light_columns(names, roles, remaining)
    if len(angle_columns) == 2 and _is_same_angle(table, angle_columns):
        angle_columns = angle_columns[:1]

    if len(angle_columns) == 1 and len(light_columns) == 2 and roles[light_columns[0]] != "light":
        # A column that forms a full grid with the angles is a second angle, and not light.
        first, second = sorted([angle_columns[0], light_columns[0]])
        if columns.filled_share(table.values[:, first], table.values[:, second], 2) == 1:
            return [first, second], light_columns[1:]

    most_angle_columns = 2 if len(light_columns) == 1 else 1
    if not light_columns or len(angle_columns) > most_angle_columns:
        raise InputError(
            f"line {table.lines[0]}: found {len(angle_columns)} columns of angles and "
            f"{len(light_columns)} of light. Give an angle with its intensities, or two angles "
            "with one intensity"
        )
    if len(names) == 2 and roles[angle_columns[0]] not in header.ANGLES and roles[1] != "light":
        _check_angle_is_first(table.values[:, 0], table.values[:, 1])
    return angle_columns, light_columns


def _roles(table: Table) -> list[str]:
    """The role of each column by its name. A first column that counts the rows is an index."""
    names = table.names
    roles = [header.role(name) for name in names]
    if len(names) <= 2 or not any(names) or roles[0] in header.ANGLES:
        return roles
    # Angles in steps of 1° look like row numbers, so the names must hint that these are not angles.
    another_is_angle = any(role in header.ANGLES for role in roles)
    if (another_is_angle or not names[0]) and columns.are_row_numbers(table.values[:, 0]):
        roles[0] = "index"
    return roles


def _light_columns(names: list[str], roles: list[str], candidates: list[int]) -> list[int]:
    """Those of the candidates that hold light."""
    possible = []
    for column in candidates:
        is_length = roles[column] != "light" and header.millimetres(names[column])
        if roles[column] != "other" and not is_length:
            possible.append(column)
    # A detector's current or voltage stands for the light only if nothing else does.
    not_electric = [column for column in possible if roles[column] != "electric"]
    return not_electric or possible


def _is_same_angle(table: Table, pair: list[int]) -> bool:
    """Whether two columns give one angle in two units."""

    def converted(column: int) -> np.ndarray:
        degrees_per_unit = header.degrees(table.names[column]) or 1
        return table.values[:, column] * degrees_per_unit

    first = converted(pair[0])
    second = converted(pair[1])
    return np.allclose(first, second, atol=_PRINTING_ERROR * min(np.ptp(first), 1))


def _check_is_angle(name: str) -> None:
    if header.role(name) in ("light", "other", "electric") or header.millimetres(name):
        raise InputError(
            f"{name!r} is not an angle, and no other column is named as one; "
            "a source is given as intensity against angle"
        )


def _check_angle_is_first(first: np.ndarray, second: np.ndarray) -> None:
    """Refuse two columns whose values suggest that the second holds the angles.

    A digitised polar plot has the intensity first, and often no names.
    """
    first_is_even = columns.is_even(np.unique(first))
    second_may_be_angle = columns.is_monotone(second) and abs(second).max() <= 360
    if first_is_even or not second_may_be_angle:
        return
    second_is_even = columns.is_even(second, _EVEN_SPACING)
    only_first_is_normalised = _is_normalised(first) and not _is_normalised(second)
    if second_is_even or not columns.is_monotone(first) or only_first_is_normalised:
        raise InputError(
            "the columns may be the angle and the intensity, or the intensity and the angle; "
            "name them in a first line, such as 'angle, intensity'"
        )


def _is_normalised(values: np.ndarray) -> bool:
    """Whether the values peak at 1 or at 100, as relative intensities do."""
    return bool(np.isclose(values.max(), [1, 100], rtol=_FULL_SCALE_TOLERANCE).any())
