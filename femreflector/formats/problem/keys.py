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
# For each key that picks a kind of thing: the keys that each kind takes.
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


def _of_any_kind(chooser: str) -> list[str]:
    return [chooser.split(".")[1], *(key for keys in KINDS[chooser].values() for key in keys)]


SOURCE_KEYS = [f.name for f in fields(Source) if f.name != "profile" and not f.name.startswith("_")]
KEYS = {
    "source": [*SOURCE_KEYS, *_of_any_kind("source.profile")],
    "target": [*_of_any_kind("target.outline"), "center", *_of_any_kind("target.profile"), "floor"],
    "layout": [field.name for field in fields(Layout)],
    "solver": [field.name for field in fields(SolverSettings)],
    "mirrors": [field.name for field in fields(Mirrors)],
    "lens": [field.name for field in fields(Lens)],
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
IN_MILLIRADIANS = *ANGLE_KEYS, "rms_slope"  # in a file; in Python they are in radians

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
        if name in KEYS and not isinstance(table, dict):
            raise InputError(f"{name} must be a table: write [{name}] once, with its keys below")
        if name in KEYS:
            for key in table:
                if key not in KEYS[name]:
                    raise InputError(f"{name}.{key} {_correction(key, KEYS[name])}")
        elif name != "units":
            raise InputError(f"{name} {_correction(name, ['units', *KEYS])}")
    for name in ("source", "target", "layout"):
        if name not in tables:
            raise InputError(f"the table [{name}] is missing; `femreflector example` has samples")


def _correction(key: str, known: list[str]) -> str:
    if key == "units":
        return "is in the wrong place: move it to the top of the file, above every table"
    if homes := [f"[{name}]" for name, keys in KEYS.items() if key in keys]:
        return f"is in the wrong place: move it under {' or '.join(homes)}"
    home = {key: name for name, keys in KEYS.items() for key in keys}
    close = difflib.get_close_matches(key.lower(), [*known, *home], n=1, cutoff=0.8)
    if close and close[0] not in known:
        return f"is not a known key; did you mean {close[0]!r}, under [{home[close[0]]}]?"
    return f"is not a known key; {checks.suggestion(key.lower(), known)}"


def require(name: str, table: dict[str, Any], *keys: str) -> None:
    """Refuse a table that lacks one of these keys, unless that key has a default."""
    for key in keys:
        if key not in table and (example := _REQUIRED.get(f"{name}.{key}")):
            raise InputError(f"{name}.{key} is missing; add a line such as {key} = {example}")


def chosen(chooser: str, table: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The kind that a key such as target.outline picks, and the table's values for that kind."""
    name, key = chooser.split(".")
    kinds = KINDS[chooser]
    require(name, table, key)
    kind = checks.choice(chooser, table.get(key, "uniform"), tuple(kinds))
    for other, keys in kinds.items():
        for stray in keys:
            if stray not in kinds[kind] and stray in table:
                takes = f", which takes {', '.join(kinds[kind])}" if kinds[kind] else ""
                raise InputError(
                    f'{name}.{stray} does not apply to {key} = "{kind}"{takes}; '
                    f'remove it, or set {key} = "{other}"'
                )
    stand_ins = {"size": "width" in table, "path": kind == "beam"}
    require(name, table, *(key for key in kinds[kind] if not stand_ins.get(key)))
    return kind, {key: table[key] for key in kinds[kind] if key in table}
