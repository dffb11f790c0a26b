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
from femreflector.geometry.outlines import Disc, Ellipse, Outline, Polygon, Rectangle
from femreflector.problem.coatings import Mirrors
from femreflector.problem.lenses import Lens
from femreflector.problem.making import LARGEST_ANGLE, Making
from femreflector.problem.materials import Material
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
from femreflector.reading.files import is_path
from femreflector.solver.settings import SolverSettings, SourceMesh
from femreflector.systems.layout import Layout

Table = dict[str, Any]

# The class for each kind that source.profile, target.outline and target.profile can name.
_SOURCES: Table = {
    "uniform": Source,
    "lambertian": Lambertian,
    "diode": LaserDiode,
    "fibre": Fibre,
    "beam": Beam,
}
_OUTLINES = {"disc": Disc, "ellipse": Ellipse, "rectangle": Rectangle, "polygon": Polygon}
_PROFILES = {"ring": Ring, "gaussian": Gaussian}


class Files(Protocol):
    """Supplies what a problem's keys name, such as source.path and mirrors.coating."""

    def source_profile(self, path: Any) -> Any: ...

    def frame(self, path: Any, pixel_size: Any, background: Any) -> Any: ...

    def target_profile(self, path: Any, **options: Any) -> Any: ...

    def mesh(self, path: Any) -> SourceMesh | None: ...

    def table(self, key: str, path: str) -> Path: ...

    def glass(self, material: Any) -> Material | None: ...


def problem_from_tables(tables: Table, files: Files) -> Problem:
    """Check the tables of a problem file, and build the Problem that they state."""
    check_keys(tables)
    require("layout", tables["layout"], "target_distance")
    layout = Layout(**tables["layout"])
    solver = _solver_settings(tables, files)
    source = _source(_with_spectrum_found(tables["source"], files), files, mesh=solver.mesh)
    units = checks.choice("units", tables.get("units", "mm"), tuple(MILLIMETRES))
    return Problem(
        source=source,
        target=_target(tables["target"], files, units),
        layout=layout,
        units=units,
        solver=solver,
        mirrors=_mirrors(tables, files),
        requirements=Requirements(**tables.get("requirements", {})),
        lens=_lens(tables, files) if "lens" in tables else None,
        making=Making(**_in_radians(tables, "making")) if "making" in tables else None,
    )


def source_from_tables(tables: Table, problem: Problem, files: Files) -> Source:
    """Build another source for a designed problem, from a [source] that states what differs.

    Each key that the table leaves out keeps the design's value. The design's aperture always stays.
    """
    check_keys({"target": {}, "layout": {}} | tables)  # the file need not have those two
    units = checks.choice("units", tables.get("units", problem.units), [*MILLIMETRES])
    if units != problem.units:
        raise InputError(f'units must be "{problem.units}", as they are in the design')

    designed = problem.source
    given = _with_spectrum_found(_with_british_spelling(tables["source"]), files)
    designed_table = _source_table(designed)
    kind = designed_table["profile"]
    if "profile" in given:
        kind = checks.choice("source.profile", given["profile"], tuple(KINDS["source.profile"]))
    if (kind == "beam") != isinstance(designed, Beam):
        raise InputError(OTHER_KIND)

    table = _inherited(designed_table, given, kind) | given
    table["profile"] = kind
    table[designed.aperture_key] = getattr(designed, designed.aperture_key)

    can_hold_profile = kind in ("file", "function", "beam")
    gives_new_profile = "path" in given or "diameter" in given
    if can_hold_profile and not gives_new_profile and designed.profile is not None:
        if kind == "function":
            table["profile"] = "file"
        table["path"] = "the design's"
        files = _LoadedProfile(designed.profile)  # type: ignore[assignment]
    elif kind == "file" and "path" in given:
        profile = files.source_profile(given["path"])
        files = _LoadedProfile(profile)  # type: ignore[assignment]
        for key in _keys_that_rays_replace(profile):
            if key not in given:
                table.pop(key, None)
    return _source(table, files, mesh=None)


def _inherited(designed_table: Table, given: Table, kind: str) -> Table:
    """The entries of the design's source that a given table of this kind does not replace."""
    keys = {*SOURCE_KEYS, *KINDS["source.profile"].get(kind, ())}
    if kind != designed_table["profile"]:
        keys -= {"floor", "spread"}  # they belong to the other profile
    if kind == "file" and "path" in given:
        keys -= {"flux", "flux_unit"}  # a file may bring its own
    for key in given:
        keys -= set(REPLACES.get(key, ()))
    return {key: value for key, value in designed_table.items() if key in keys}


def _keys_that_rays_replace(profile: Any) -> list[str]:
    """A ray file tells where its light starts, and perhaps its colours, in place of these keys."""
    if not isinstance(profile, MeasuredRays):
        return []
    keys = ["emitter_size", "emitter_radius", "astigmatism", "coherent"]
    if profile.spectrum is not None:
        keys += ["wavelength", "spectrum"]
    return keys


@dataclass(frozen=True)
class _LoadedProfile:
    """Stands in for `Files`, for a source whose profile has already been read."""

    profile: Any

    def source_profile(self, path: Any) -> Any:
        return self.profile

    def frame(self, path: Any, pixel_size: Any, background: Any) -> Any:
        if background:
            raise InputError("source.background needs source.path, the frame to take it off")
        return self.profile


def _with_british_spelling(table: Table) -> Table:
    if str(table.get("profile")).strip().lower() == "fiber":
        return table | {"profile": "fibre"}
    return table


def _in_radians(tables: Table, name: str) -> Table:
    """A copy of the named table, with its angles checked and converted from milliradians."""
    table = dict(tables.get(name, {}))
    for key in sorted(table.keys() & IN_MILLIRADIANS):
        milliradians = checks.number(f"{name}.{key} (in mrad)", table[key], 0, 1e3 * LARGEST_ANGLE)
        table[key] = milliradians / 1e3
    return table


def _solver_settings(tables: Table, files: Files) -> SolverSettings:
    table = dict(tables.get("solver", {}))
    if "mesh" in table:
        table["mesh"] = files.mesh(table["mesh"])
    return SolverSettings(**table)


def _mirrors(tables: Table, files: Files) -> Mirrors:
    table = _in_radians(tables, "mirrors")
    if is_path(table.get("coating")):
        table["coating"] = files.table("mirrors.coating", table["coating"])
    return Mirrors(**table)


def _lens(tables: Table, files: Files) -> Lens:
    table = _in_radians(tables, "lens")
    if is_path(table.get("material")):
        table["material"] = files.table("lens.material", table["material"])
    table["glass"] = files.glass(table.get("material"))
    return Lens(**table)


def _with_spectrum_found(table: Table, files: Files) -> Table:
    """The source's table, with the whole path of any spectrum that it names."""
    if not isinstance(table.get("spectrum"), str):
        return table
    return table | {"spectrum": files.table("source.spectrum", table["spectrum"])}


def _source(table: Table, files: Files, mesh: SourceMesh | None) -> Source:
    """The source that a table states. A user's mesh gives the default of its aperture."""
    kind, values = chosen("source.profile", _with_british_spelling(table))
    source_class = _SOURCES.get(kind, Source)
    if mesh is not None:
        source_class.check_aperture(mesh.outline)
        values.setdefault(source_class.aperture_key, source_class.extent(mesh.outline))
    if "flux_unit" in table and "flux" not in table:
        raise InputError("source.flux_unit needs source.flux; add that, or remove the unit")

    if kind == "file":
        values["profile"] = files.source_profile(values.pop("path"))
        if "flux" in table and getattr(values["profile"], "unit", None) == "lm":
            values["flux_unit"] = "lm"
    elif "path" in values:
        path = values.pop("path")
        background = values.pop("background", 0)
        values["profile"] = files.frame(path, values.get("pixel_size"), background)

    values |= {key: table[key] for key in SOURCE_KEYS if key in table}
    return source_class(**values)


def _target(table: Table, files: Files, units: str) -> Target:
    shape, outline_values = chosen("target.outline", table)
    kind, profile_values = chosen("target.profile", table)
    floor = checks.number("target.floor", table.get("floor", 0), 0, 1)
    read_picture = partial(files.target_profile, floor=floor, units=units, **profile_values)

    if "width" in outline_values:
        width = checks.positive("target.width", outline_values.pop("width"))
        picture = None
        if kind == "file" and "size" not in outline_values:
            picture = read_picture()
        if not isinstance(picture, Pixels):
            raise InputError(
                "target.width takes the place of target.size, for a picture: "
                'give it with profile = "file", and with no size'
            )
        outline_values["size"] = (width, width / picture.aspect)
    if "center" in table:
        outline_values["center"] = table["center"]
    outline = _OUTLINES[shape](**outline_values)

    if kind == "uniform":
        return Target(outline, profile=None)
    if kind == "file":
        box = tuple(corner - outline.origin for corner in outline.box)
        return Target(outline, read_picture(box=box))
    return Target(outline, _PROFILES[kind](**profile_values, floor=floor))


def problem_tables(problem: Problem) -> Table:
    """The problem, ready for JSON, under the keys of a problem file.

    A Problem keeps the content of files and not their names, so a profile from a file has no
    path, and a user's mesh is `true`. A profile that is a Python function is "function".
    """
    solver_table = _plain_values(problem.solver, *KEYS["solver"])
    if problem.solver.refine:
        del solver_table["refine"]  # so that an earlier design keeps its fingerprint
    if "mesh" in solver_table:
        solver_table["mesh"] = True
    layout_keys = list(KEYS["layout"])
    if problem.lens is not None:
        layout_keys.remove("branch")
    if problem.layout.collimate:
        layout_keys.remove("collimate")  # so that an earlier design keeps its fingerprint
    tables: Table = {
        "units": problem.units,
        "source": _source_table(problem.source),
        "target": _target_table(problem.target),
        "layout": _plain_values(problem.layout, *layout_keys),
        "solver": solver_table,
    }

    # The other tables are written only if they hold something.
    optional: Table = {problem.optic.table: problem.optic, "requirements": problem.requirements}
    if problem.making is not None:
        optional["making"] = problem.making
    for name, part in optional.items():
        table = _plain_values(part, *KEYS[name])
        if table.get("surface") == "freeform":
            del table["surface"]  # so that an earlier design keeps its fingerprint
        if table:
            tables[name] = table
    return tables


def _source_table(source: Source) -> Table:
    kind = _source_kind(source)

    # These two are left out at their defaults, so that a design keeps its fingerprint as keys are
    # added to the format.
    at_default = set()
    if source.flux is None:
        at_default.add("flux_unit")
    if not source.astigmatism:
        at_default.add("astigmatism")
    keys = [key for key in SOURCE_KEYS if key not in at_default]
    keys += [key for key in KINDS["source.profile"].get(kind, ()) if key in vars(source)]

    table = {"profile": kind, **_plain_values(source, *keys)}
    if kind == "beam" and source.profile is not None:
        table["path"] = "function"
    if _kind(source, _SOURCES) is None:
        table["floor"] = 0.0  # a subclass has added its floor to the intensity in its own way
    return table


def _source_kind(source: Source) -> str:
    """The value of source.profile, or "function" for a profile that no key can state."""
    if isinstance(source, Beam):
        return "beam"
    kind = _kind(source, _SOURCES)
    if kind is None:
        return "function"
    if kind == "uniform" and source.profile is not None:
        return "file" if isinstance(source.profile, Photometry) else "function"
    return kind


def _target_table(target: Target) -> Table:
    return _outline_table(target.outline) | _profile_table(target.profile)


def _outline_table(outline: Outline) -> Table:
    shape = _kind(outline, _OUTLINES)
    if shape is None:
        # An outline of any other class is written as a polygon with many corners.
        shape = "polygon"
        corners = to_pairs(outline.boundary(4096) - outline.origin)
        outline = Polygon(corners.tolist(), outline.center)
    keys = [key for key in KINDS["target.outline"][shape] if key != "width"]
    return {"outline": shape, **_plain_values(outline, *keys, "center")}


def _profile_table(profile: Any) -> Table:
    if profile is None:
        return {"profile": "uniform"}
    kind = _kind(profile, _PROFILES)
    if kind is not None:
        return {"profile": kind, **_plain_values(profile, *KINDS["target.profile"][kind], "floor")}
    if not isinstance(profile, Pixels):
        return {"profile": "function"}

    table = {"profile": "file", "floor": profile.floor}
    if profile.seen_from == "source":
        table["seen_from"] = "source"
    return table


def _kind(instance: Any, classes: dict[str, Any]) -> str | None:
    """The name of the instance's exact class. A subclass has none, as it may behave in any way."""
    for name, candidate in classes.items():
        if type(instance) is candidate:
            return name
    return None


def _plain_values(instance: Any, *keys: str) -> Table:
    """These attributes as a file holds them: tuples as lists, and nothing for None."""
    table = {}
    for key in keys:
        value = getattr(instance, key)
        if key in IN_MILLIRADIANS and value:
            # Rounded, so that a value which is read and written again stays the same.
            table[key] = float(f"{1e3 * value:.12g}")
        elif isinstance(value, tuple):
            table[key] = np.array(value).tolist()
        elif value is not None:
            table[key] = value
    return table
