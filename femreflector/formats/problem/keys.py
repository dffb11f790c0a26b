"""The keys of a problem file, and the checks that each is known, in place and needed."""

import difflib
from dataclasses import fields
from typing import Any

from femreflector import checks
from femreflector.errors import InputError
from femreflector.problem.coatings import Mirrors
from femreflector.problem.lenses import Lens
from femreflector.problem.making import ANGLE_KEYS, Making
from femreflector.problem.requirements import Requirements
from femreflector.problem.sources import Source
from femreflector.solver.settings import SolverSettings
from femreflector.systems.layout import Layout

PICTURE_KEYS = ("gamma", "invert", "channel", "background", "seen_from")
# A chooser is a key that picks a kind of thing. For each chooser: the keys that each kind takes.
KINDS: dict[str, dict[str, tuple[str, ...]]] = {
    "source.profile": {
        "uniform": (),
        "lambertian": (),
        "diode": ("divergence", "fwhm"),
        "fibre": ("numerical_aperture", "mode_field_diameter"),
        "file": ("path",),
        "beam": ("diameter", "aperture", "m2", "pixel_size", "background", "path"),
    },
    "target.outline": {
        "disc": ("radius",),
        "ellipse": ("semi_axes",),
        "rectangle": ("size", "width", "corner_radius"),
        "polygon": ("vertices",),
    },
    "target.profile": {
        "uniform": (),
        "ring": ("inner_radius", "edge_width"),
        "gaussian": ("waist",),
        "file": ("path", *PICTURE_KEYS),
    },
}


def _keys_of_all_kinds(chooser: str) -> list[str]:
    """The chooser's own key, and then the keys of each of its kinds."""
    _, own_key = chooser.split(".")
    keys = [own_key]
    for keys_of_kind in KINDS[chooser].values():
        keys += keys_of_kind
    return keys


# The keys that every kind of source takes.
SOURCE_KEYS = [
    field.name
    for field in fields(Source)
    if field.name != "profile" and not field.name.startswith("_")
]
# The known keys of each table.
KEYS = {
    "source": [*SOURCE_KEYS, *_keys_of_all_kinds("source.profile")],
    "target": [
        *_keys_of_all_kinds("target.outline"),
        "center",
        *_keys_of_all_kinds("target.profile"),
        "floor",
    ],
    "layout": [field.name for field in fields(Layout)],
    "solver": [field.name for field in fields(SolverSettings)],
    "mirrors": [field.name for field in fields(Mirrors)],
    "lens": [field.name for field in fields(Lens) if field.name != "glass"],
    "requirements": [field.name for field in fields(Requirements)],
    "making": [field.name for field in fields(Making)],
}
# For a key of [source], the others that state the same thing in another way, or that it rules out.
REPLACES = {
    "diameter": ("path", "pixel_size"),
    "path": ("diameter",),
    "divergence": ("fwhm",),
    "fwhm": ("divergence",),
    "numerical_aperture": ("mode_field_diameter",),
    "mode_field_diameter": ("numerical_aperture", "emitter_radius", "emitter_size"),
    "emitter_size": ("emitter_radius",),
    "emitter_radius": ("emitter_size",),
    "wavelength": ("spectrum",),
    "spectrum": ("wavelength", "coherent"),
}
# A file gives these keys in milliradians. In Python they are in radians.
IN_MILLIRADIANS = (*ANGLE_KEYS, "rms_slope")

# The keys that have no default where they apply, each with a value to suggest.
_REQUIRED = {
    "source.profile": '"lambertian"',
    "source.path": '"lamp.ies"',
    "target.outline": '"disc"',
    "target.radius": "2",
    "target.semi_axes": "[2, 1]",
    "target.size": "[4, 2]",
    "target.vertices": "[[0, 0], [2, 0], [0, 1]]",
    "target.inner_radius": "1",
    "target.waist": "1",
    "target.path": '"logo.png"',
    "layout.target_distance": "50",
}


def check_keys(tables: dict[str, Any]) -> None:
    """Refuse a table or a key that is unknown or misplaced, and a table that is missing."""
    for name, table in tables.items():
        if name == "units":
            continue
        if name not in KEYS:
            raise InputError(f"{name} {_correction(name, ['units', *KEYS])}")
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a table: write [{name}] once, with its keys below")
        for key in table:
            if key not in KEYS[name]:
                raise InputError(f"{name}.{key} {_correction(key, KEYS[name])}")

    for name in ("source", "target", "layout"):
        if name not in tables:
            raise InputError(f"the table [{name}] is missing; `femreflector example` has samples")


def _correction(key: str, allowed: list[str]) -> str:
    """What to say of a key that is not among those `allowed` where it stands."""
    if key == "units":
        return "is in the wrong place: move it to the top of the file, above every table"
    right_tables = [f"[{name}]" for name, keys in KEYS.items() if key in keys]
    if right_tables:
        return f"is in the wrong place: move it under {' or '.join(right_tables)}"

    # It may be both misspelt and misplaced.
    table_of = {known: name for name, keys in KEYS.items() for known in keys}
    close = difflib.get_close_matches(key.lower(), [*allowed, *table_of], n=1, cutoff=0.8)
    if close and close[0] not in allowed:
        return f"is not a known key; did you mean {close[0]!r}, under [{table_of[close[0]]}]?"
    return f"is not a known key; {checks.suggestion(key.lower(), allowed)}"


def require(name: str, table: dict[str, Any], *keys: str) -> None:
    """Refuse a table that lacks one of these keys, unless that key has a default."""
    for key in keys:
        example = _REQUIRED.get(f"{name}.{key}")
        if example is not None and key not in table:
            raise InputError(f"{name}.{key} is missing; add a line such as {key} = {example}")


def chosen(chooser: str, table: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The kind that a key such as target.outline picks, and the table's values for that kind."""
    name, choosing_key = chooser.split(".")
    require(name, table, choosing_key)
    kind = checks.choice(chooser, table.get(choosing_key, "uniform"), tuple(KINDS[chooser]))
    _refuse_keys_of_other_kinds(chooser, kind, table)

    keys = KINDS[chooser][kind]
    optional = set()
    if "width" in table:
        optional.add("size")  # the picture's shape gives the height
    if kind == "beam":
        optional.add("path")  # a diameter will do instead
    require(name, table, *(key for key in keys if key not in optional))
    return kind, {key: table[key] for key in keys if key in table}


def _refuse_keys_of_other_kinds(chooser: str, kind: str, table: dict[str, Any]) -> None:
    name, choosing_key = chooser.split(".")
    allowed = KINDS[chooser][kind]
    for other_kind, keys in KINDS[chooser].items():
        for key in keys:
            if key in table and key not in allowed:
                takes = f", which takes {', '.join(allowed)}" if allowed else ""
                raise InputError(
                    f'{name}.{key} does not apply to {choosing_key} = "{kind}"{takes}; '
                    f'remove it, or set {choosing_key} = "{other_kind}"'
                )
