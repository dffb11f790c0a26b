"""A Problem as the plain tables of a problem file, and back."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.formats.problem.beam import Beam
from femreflector.formats.problem.keys import (
    IN_MILLIRADIANS,
    KEYS,
    KINDS,
    REPLACES,
    SOURCE_KEYS,
    check_keys,
    chosen,
    require,
)
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.outlines import Disc, Ellipse, Polygon, Rectangle
from femreflector.problem.coatings import Mirrors, is_path
from femreflector.problem.lenses import Lens
from femreflector.problem.making import LARGEST_ANGLE, Making
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.photometry import Photometry
from femreflector.problem.problem import Problem
from femreflector.problem.requirements import Requirements
from femreflector.problem.sources import (
    MILLIMETRES,
    OTHER_KIND,
    Fibre,
    Lambertian,
    LaserDiode,
    Source,
)
from femreflector.problem.targets import Gaussian, Pixels, Ring, Target
from femreflector.solver.settings import SolverSettings, SourceMesh
from femreflector.systems.layout import Layout

Table = dict[str, Any]

_SOURCES: Table = {"uniform": Source, "lambertian": Lambertian, "diode": LaserDiode, "fibre": Fibre}
_SOURCES |= {"beam": Beam}
_OUTLINES = {"disc": Disc, "ellipse": Ellipse, "rectangle": Rectangle, "polygon": Polygon}
_PROFILES = {"ring": Ring, "gaussian": Gaussian}


class Files(Protocol):
    """Supplies what the keys source.path, target.path, solver.mesh and mirrors.coating name."""

    def source_profile(self, path: Any) -> Any: ...

    def frame(self, path: Any, pixel_size: Any, background: Any) -> Any: ...

    def target_profile(self, path: Any, **options: Any) -> Any: ...

    def mesh(self, path: Any) -> SourceMesh | None: ...

    def coating(self, path: str) -> Path: ...


def problem_from_tables(tables: Table, files: Files) -> Problem:
    check_keys(tables)
    require("layout", tables["layout"], "target_distance")
    layout = Layout(**tables["layout"])
    solver = dict(tables.get("solver", {}))
    if "mesh" in solver:
        solver["mesh"] = files.mesh(solver["mesh"])
    settings = SolverSettings(**solver)
    source = _source(tables["source"], settings.mesh, files)
    units = checks.choice("units", tables.get("units", "mm"), tuple(MILLIMETRES))
    target = _target(tables["target"], files, units)
    made = _in_radians(tables, "mirrors")
    if is_path(made.get("coating")):
        made["coating"] = files.coating(made["coating"])
    rest = settings, Mirrors(**made), Requirements(**tables.get("requirements", {}))
    lens = Lens(**_in_radians(tables, "lens")) if "lens" in tables else None
    making = Making(**_in_radians(tables, "making")) if "making" in tables else None
    return Problem(source, target, layout, units, *rest, lens, making)


def source_from_tables(tables: Table, problem: Problem, files: Files) -> Source:
    """Another source for a problem. It takes the aperture, and each key that it leaves out."""
    check_keys({"target": {}, "layout": {}} | tables)
    if checks.choice("units", tables.get("units", problem.units), [*MILLIMETRES]) != problem.units:
        raise InputError(f'units must be "{problem.units}", as they are in the design')
    own = problem.source
    given = _spelt(tables["source"])
    stated = _source_table(own)
    kind = stated["profile"]
    if "profile" in given:
        kind = checks.choice("source.profile", given["profile"], tuple(KINDS["source.profile"]))
    if (kind == "beam") != isinstance(own, Beam):
        raise InputError(OTHER_KIND)
    table = _left_out(stated, given, kind) | given | {"profile": kind}
    table[own.aperture_key] = getattr(own, own.aperture_key)
    takes_profile = kind in ("file", "function", "beam") and not given.keys() & {"path", "diameter"}
    if takes_profile and own.profile is not None:
        table |= {"profile": kind.replace("function", "file"), "path": "the design's"}
        files = _OwnProfile(own.profile)  # type: ignore[assignment]
    elif kind == "file" and "path" in given:
        # A ray file tells where its light starts, and its colours, in place of the design's keys.
        files = _OwnProfile(profile := files.source_profile(given["path"]))  # type: ignore[assignment]
        if isinstance(profile, MeasuredRays):
            own_keys = ["emitter_size", "emitter_radius", "astigmatism", "coherent"]
            own_keys += ["wavelength", "spectrum"] if profile.spectrum is not None else []
            table = {k: v for k, v in table.items() if k in given or k not in own_keys}
    return _source(table, None, files)


def _left_out(stated: Table, given: Table, kind: str) -> Table:
    """The keys of the stated source that a given table of this kind does not replace."""
    keys = {*SOURCE_KEYS, *KINDS["source.profile"].get(kind, ())}
    if kind != stated["profile"]:
        keys -= {"floor", "spread"}  # they belong to the other profile
    if kind == "file" and "path" in given:
        keys -= {"flux", "flux_unit"}  # a file may bring its own
    for key in given:
        keys -= set(REPLACES.get(key, ()))
    return {key: value for key, value in stated.items() if key in keys}


@dataclass(frozen=True)
class _OwnProfile:
    """Stands in for the file that the design's source was read from."""

    profile: Any

    def source_profile(self, path: Any) -> Any:
        return self.profile

    def frame(self, path: Any, pixel_size: Any, background: Any) -> Any:
        if background:
            raise InputError("source.background needs source.path, the frame to take it off")
        return self.profile


def _spelt(table: Table) -> Table:
    american = str(table.get("profile")).strip().lower() == "fiber"
    return table | {"profile": "fibre"} if american else table


def _in_radians(tables: Table, name: str) -> Table:
    table = dict(tables.get(name, {}))
    for key in table.keys() & IN_MILLIRADIANS:
        table[key] = checks.number(f"{name}.{key} (in mrad)", table[key], 0, 1e3 * LARGEST_ANGLE)
        table[key] /= 1e3
    return table


def _source(table: Table, mesh: SourceMesh | None, files: Files) -> Source:
    kind, values = chosen("source.profile", _spelt(table))
    source = _SOURCES.get(kind, Source)
    if mesh is not None:
        source.check_aperture(mesh.outline)
        values = {source.aperture_key: source.extent(mesh.outline)} | values
    if "flux_unit" in table and "flux" not in table:
        raise InputError("source.flux_unit needs source.flux; add that, or remove the unit")
    if kind == "file":
        values["profile"] = files.source_profile(values.pop("path"))
        if "flux" in table and getattr(values["profile"], "unit", None) == "lm":
            values["flux_unit"] = "lm"
    elif "path" in values:
        frame = values.pop("path"), values.get("pixel_size"), values.pop("background", 0)
        values["profile"] = files.frame(*frame)
    return source(**values | {k: table[k] for k in SOURCE_KEYS if k in table})


def _target(table: Table, files: Files, units: str) -> Target:
    shape, sizes = chosen("target.outline", table)
    kind, values = chosen("target.profile", table)
    floor = checks.number("target.floor", table.get("floor", 0), 0, 1)
    picture = partial(files.target_profile, floor=floor, units=units, **values)
    if "width" in sizes:
        width = checks.positive("target.width", sizes.pop("width"))
        if "size" in sizes or not isinstance(profile := kind == "file" and picture(), Pixels):
            raise InputError(
                "target.width takes the place of target.size, for a picture: "
                'give it with profile = "file", and with no size'
            )
        sizes["size"] = width, width / profile.aspect
    outline = _OUTLINES[shape](**sizes, **{key: table[key] for key in table.keys() & {"center"}})
    if kind == "file":
        box = tuple(corner - outline.origin for corner in outline.box)
        return Target(outline, picture(box=box))
    return Target(outline, None if kind == "uniform" else _PROFILES[kind](**values, floor=floor))


def problem_tables(problem: Problem) -> Table:
    """The problem, ready for JSON, under the keys of a problem file.

    A Problem keeps the content of files and not their names, so a profile from a file has no
    path, and a user's mesh is `true`. A profile that is a Python function is "function".
    """
    solver = _values(problem.solver, *KEYS["solver"])
    layout = (key for key in KEYS["layout"] if not (problem.lens and key == "branch"))
    parts: Table = {problem.optic.table: problem.optic, "requirements": problem.requirements}
    parts |= {"making": problem.making} if problem.making else {}
    optional = {name: _values(part, *vars(part)) for name, part in parts.items()}
    return {
        "units": problem.units,
        "source": _source_table(problem.source),
        "target": _target_table(problem.target),
        "layout": _values(problem.layout, *layout),
        "solver": solver | ({"mesh": True} if "mesh" in solver else {}),
    } | {name: table for name, table in optional.items() if table}


def _source_table(source: Source) -> Table:
    kind = "beam" if isinstance(source, Beam) else _kind(source, _SOURCES) or "function"
    if kind == "uniform" and source.profile is not None:
        kind = "file" if isinstance(source.profile, Photometry) else "function"
    # What has its default is left out, so that a design keeps its fingerprint as keys are added.
    unused = {"flux_unit": source.flux is None, "astigmatism": not source.astigmatism}
    keys = [key for key in SOURCE_KEYS if not unused.get(key)]
    keys += [key for key in KINDS["source.profile"].get(kind, ()) if key in vars(source)]
    table = {"profile": kind, **_values(source, *keys)}
    if kind == "beam" and source.profile is not None:
        table["path"] = "function"
    # A subclass has added its floor to the intensity in its own way.
    return table if _kind(source, _SOURCES) else table | {"floor": 0.0}


def _target_table(target: Target) -> Table:
    outline = target.outline
    profile = target.profile
    if (shape := _kind(outline, _OUTLINES)) is None:
        corners = to_pairs(outline.boundary(4096) - outline.origin)
        shape = "polygon"
        outline = Polygon(corners.tolist(), outline.center)
    keys = [key for key in KINDS["target.outline"][shape] if key != "width"]
    table = {"outline": shape, **_values(outline, *keys, "center")}
    if kind := _kind(profile, _PROFILES):
        return table | {"profile": kind} | _values(profile, *KINDS["target.profile"][kind], "floor")
    if isinstance(profile, Pixels):
        turned = {"seen_from": "source"} if profile.seen_from == "source" else {}
        return table | {"profile": "file", "floor": profile.floor} | turned
    return table | {"profile": "uniform" if profile is None else "function"}


def _kind(instance: Any, classes: dict[str, Any]) -> str | None:
    """A subclass may behave in any way, so only the class itself counts."""
    return next((name for name, kind in classes.items() if type(instance) is kind), None)


def _values(instance: Any, *keys: str) -> Table:
    values = {key: getattr(instance, key) for key in keys}
    # Rounded, so that a value which is read and written again stays the same.
    values |= {k: float(f"{1e3 * values[k]:.12g}") for k in IN_MILLIRADIANS if values.get(k)}
    return {
        key: np.array(value).tolist() if isinstance(value, tuple) else value
        for key, value in values.items()
        if value is not None
    }
