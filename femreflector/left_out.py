"""The one way to say that the user has left a key out.

Most such keys are None. A few have a released default, such as the branch "convex", or get a value
at once, such as a diode's aperture. Those are marked: they equal the plain value in every way, but
the program may still choose another.
"""

from typing import Any


class _LeftOutWord(str):
    pass


class _LeftOutTuple(tuple):
    pass


def left_out(default: str | tuple) -> Any:
    """The same word or tuple, marked as a default that nobody has asked for."""
    if isinstance(default, str):
        return _LeftOutWord(default)
    return _LeftOutTuple(default)


def is_left_out(value: object) -> bool:
    return value is None or isinstance(value, _LeftOutWord | _LeftOutTuple)
