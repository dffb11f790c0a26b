"""Validation of the values that a user gives.

A check takes the `key` by which the user knows a value, and the value. It returns the value as a
plain Python type, or raises an InputError that names the key.
"""

import difflib
import math
from collections.abc import Callable, Sequence
from dataclasses import MISSING
from numbers import Integral, Real
from typing import Any

import numpy as np

from femreflector.errors import InputError

# Squares and ratios of lengths stay well inside double precision between these.
SMALLEST = 1e-12
LARGEST = 1e12
_SHORTEST_WAVELENGTH = 10  # nanometres
_VACUUM_ULTRAVIOLET = 100  # nanometres: below this, every solid absorbs


def store(instance: Any, **values: Any) -> None:
    """Set the checked fields of a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def fields(instance: Any, prefix: str, **rules: Callable[[str, Any], Any]) -> None:
    """Replace each named field of a frozen dataclass by the result of its check.

    Errors call a field `prefix` + its name. A field whose default is None may be left as None.
    """
    for name, rule in rules.items():
        value = getattr(instance, name)
        default = getattr(type(instance), name, MISSING)
        if value is None and default is None:
            continue
        checked = rule(prefix + name, value)
        store(instance, **{name: checked})


def number(key: str, value: Any, low: float = -LARGEST, high: float = LARGEST) -> float:
    """A finite number with low <= value <= high."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{key} is {value!r}, but must be a number, such as 1.5")
    if not isinstance(value, Integral) and not math.isfinite(value):
        raise InputError(f"{key} is {value}, but must be a finite number")
    if not low <= value <= high:  # type: ignore[operator]
        raise InputError(f"{key} is {value}, but must lie between {low:g} and {high:g}")
    return float(value)


def positive(key: str, value: Any, below: float = math.inf) -> float:
    """A finite number with 0 < value < below."""
    value = number(key, value)
    if not 0 < value < below:
        limit = f" and below {below:g}" if below < math.inf else ""
        raise InputError(f"{key} is {value:g}, but must be above 0{limit}")
    return number(key, value, low=SMALLEST)


def length(key: str, value: Any) -> float:
    """A finite number that is not negative."""
    return number(key, value, low=0)


def share(key: str, value: Any) -> float:
    """A fraction from 0 to 1."""
    return number(key, value, low=0, high=1)


def wavelength(key: str, value: Any) -> float:
    """A wavelength in nanometres."""
    key = f"{key} (in nanometres)"
    if 0.1 <= number(key, value) < _SHORTEST_WAVELENGTH:
        raise InputError(f"{key} is {value:g}, which is too short{micrometre_question(value)}")
    return number(key, value, low=_SHORTEST_WAVELENGTH, high=1e8)


def micrometre_question(nanometres: float) -> str:
    """The end of a message about a wavelength that looks like one in micrometres, or else ""."""
    if nanometres >= _VACUUM_ULTRAVIOLET:
        return ""
    return f". Did you mean {nanometres:g} µm, which is {1000 * nanometres:,g} nm?"


def boolean(key: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} is {value!r}, but must be true or false")
    return bool(value)


def integer(key: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or not low <= int(value) <= high:
        raise InputError(f"{key} is {value!r}, but must be a whole number from {low} to {high}")
    return int(value)


def pair(
    key: str, value: Any, check: Callable[[str, Any], float] = number, single: bool = False
) -> tuple[float, float]:
    """Two checked numbers. With `single`, one number stands for both."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if single and not isinstance(value, list | tuple):
        value = (value, value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        form = "a number or a pair" if single else "a pair"
        raise InputError(f"{key} is {value!r}, but must be {form} of numbers, such as [2, 1]")
    return check(key, value[0]), check(key, value[1])


def choice(key: str, value: Any, options: Sequence[str]) -> str:
    """One of the options, in any letter case."""
    word = " ".join(value.lower().split()) if isinstance(value, str) else ""
    if word not in options:
        raise InputError(f"{key} is {value!r}; {suggestion(word, options)}")
    return word


def listed(given: Any) -> list[str]:
    """The names in a sequence or in a comma-separated string, in lower case."""
    is_sequence = np.iterable(given) and not isinstance(given, str)
    parts = given if is_sequence else [given]
    text = ",".join(map(str, parts))
    names = [word.strip().lower() for word in text.split(",")]
    return [name for name in names if name]


def suggestion(word: str, options: Sequence[str]) -> str:
    """Advice for an error message: the option closest to an unknown word, and all the options."""
    close = difflib.get_close_matches(word, options, n=1)
    start = f"did you mean {close[0]!r}? Use" if close else "use"
    return f"{start} one of: {', '.join(options)}"


def function_values(
    key: str, function: Callable[[np.ndarray], Any], at: np.ndarray, shape: tuple[int, ...] = ()
) -> np.ndarray:
    """Evaluate a user's function at the points `at`, of shape (..., d), and check its result.

    The function is called once, on an array of shape (n, d). `shape` is that of its value at one
    point, so the result has the shape (..., *shape). A scalar function may return one constant.
    """
    points = at.reshape(-1, at.shape[-1])
    expected_shape = (len(points), *shape)
    try:
        values = np.asarray(function(points))
        if np.iscomplexobj(values) or (shape and values.shape != expected_shape):
            raise ValueError(f"for n = {len(points)} it returned {values.dtype} {values.shape}")
        values = np.broadcast_to(np.asarray(values, float), expected_shape)
    except (TypeError, ValueError, IndexError) as error:
        wanted = f"real points of shape (n, {shape[0]})" if shape else "n numbers"
        raise InputError(
            f"{key} must take an array of shape (n, {at.shape[-1]}) and return {wanted}: {error}"
        ) from error
    return values.reshape((*at.shape[:-1], *shape))


def profile_values(key: str, profile: Callable[[np.ndarray], Any], at: np.ndarray) -> np.ndarray:
    """Evaluate a user's profile of light at the points `at`. It must be finite and not negative."""
    values = function_values(key, profile, at)
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise InputError(
            f"{key} is {values[bad][0]:g} at {np.round(at[bad][0], 6).tolist()}, "
            "but must be finite and not negative"
        )
    return values


def instance(key: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{key} is {value!r}, not a {kind.__name__}")


def frozen(value: Any) -> Any:
    """The value with tuples in place of lists, at any depth."""
    return tuple(map(frozen, value)) if isinstance(value, list) else value
