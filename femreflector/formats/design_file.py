"""design.npz: a whole Design, as one JSON header and plain arrays. It holds no pickle.

Every later release must open what this one writes. Add a key only with a default for its absence,
and raise VERSION if the meaning of a stored value changes.
"""

import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.delivery.spread import USUAL as USUAL_SPREAD
from femreflector.design.design import Design
from femreflector.design.face import Face
from femreflector.errors import InputError
from femreflector.fem.field import Field
from femreflector.fem.mesh import Mesh
from femreflector.findings import Finding, Kind
from femreflector.formats.problem.tables import Table, problem_from_tables, problem_tables
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.frames import Frame
from femreflector.geometry.offsets import hull_outline
from femreflector.geometry.outlines import Outline, Polygon
from femreflector.geometry.splines import Axis, Spline
from femreflector.problem.emitters import angular_radius, is_extended
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.photometry import Photometry
from femreflector.problem.problem import Problem
from femreflector.problem.samples import Samples
from femreflector.problem.sources import Source
from femreflector.problem.targets import Pixels
from femreflector.reading.files import MEGABYTE, FilePath, reading, replacing
from femreflector.solver.history import Level
from femreflector.solver.settings import SourceMesh

FORMAT = "femreflector design"
VERSION = 2
FILE_NAME = "design.npz"
MAX_BYTES = 4000 * MEGABYTE
OUTLINE_POINTS = 1024

_NOT_PLAIN = (
    "problem",
    "map_field",
    "potential_field",
    "history",
    "solved",
    "faces",
    "made",
    "findings",
)

Arrays = Mapping[str, np.ndarray]


def save(design: Design, path: FilePath) -> None:
    """Store a whole design, so that every later release can load it.

    Parameters
    ----------
    design : Design
    path : str or PathLike
        A file, or a folder that exists, which gets design.npz.
    """
    if not isinstance(design, Design):
        raise InputError(f"save takes a Design and then a path, not a {type(design).__name__}")
    # A design that has not converged is not to be made, and may have no meshes to take frames from.
    write_design(design, path, design.made.frames if design.converged and design.is_finite else ())


def write_design(design: Design, path: FilePath, frames: tuple[Frame, ...]) -> None:
    # A function is slow to sample, and the command stores each design twice.
    tables, own_arrays = design.solution.analyses.result(
        "stored problem",
        design.made,
        design.problem,
        lambda: _flatten(design.problem, _source_reach(design)),
    )
    arrays = dict(own_arrays)
    if frames:
        arrays["frames"] = [[frame.origin, *frame.axes] for frame in frames]
    header: Table = {
        "format": FORMAT,
        "problem": tables,
        "degrees": [design.map_field.degree, design.potential_field.degree],
        "findings": [asdict(each) | {"kind": each.kind.name} for each in design.findings],
        "history": [asdict(level) for level in design.history],
        "design": {
            field.name: getattr(design, field.name)
            for field in fields(Design)
            if field.name not in _NOT_PLAIN
        },
    }
    solved = design.solved
    if solved is not None:
        header["solved"], more = design.solution.analyses.result(
            "stored ideal problem", design.made, solved, lambda: _flatten(solved)
        )
        arrays |= {f"solved_{name}": array for name, array in more.items()}
    for k, face in enumerate(design.made.splines, 1):
        first, second = face.spline.axes
        arrays |= {f"face{k}_first_knots": first.knots, f"face{k}_second_knots": second.knots}
        arrays |= {f"face{k}_coefficients": face.spline.coefficients}
        if k == 2:  # the outline of face 1 is the aperture
            arrays["face2_outline"] = face.outline.boundary(OUTLINE_POINTS)
    text = json.dumps(header, default=lambda value: value.tolist())
    arrays |= _members("mesh", design.map_field.mesh, "points", "triangles", "bulge")
    # Values element by element do not depend on how scikit-fem numbers the nodes.
    arrays |= {"map": design.map_field.local, "potential": design.potential_field.local}
    arrays |= {"version": VERSION, "header": np.array(text.encode())}
    with replacing(_file(path)) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load(path: FilePath) -> Design:
    """Read a stored design.

    Parameters
    ----------
    path : str or PathLike
        A file that `save` wrote, or an output folder.

    Returns
    -------
    Design

    Raises
    ------
    InputError
        If the file is missing, damaged or too large. It names the file and the cause.
    """
    with reading(_file(path), MAX_BYTES) as file:
        try:
            return _design(*_open(file))
        except (InputError, PermissionError):
            raise
        except Exception as error:  # zipfile, zlib, numpy and json each have errors of their own
            raise InputError(
                f"is damaged, or not a design of femreflector ({type(error).__name__}: {error}); "
                "run the design again"
            ) from error


def _file(path: FilePath) -> FilePath:
    return Path(path, FILE_NAME) if isinstance(path, str | Path) and Path(path).is_dir() else path


def _members(prefix: str, instance: Any, *names: str) -> dict[str, Any]:
    return {f"{prefix}_{name}": getattr(instance, name) for name in names}


def _source_reach(design: Design) -> float:
    """How far out the analyses read a source's profile, as a multiple of its aperture."""
    problem = design.problem
    source = problem.source
    if source.widened(1.0) is not None:
        # The narrowest source of the spread has in its aperture what this one has further out.
        return 1 / (1 - max(source.spread or 0, USUAL_SPREAD))
    if not (is_extended(problem.emitter) and design.is_finite):
        return 1.0
    # From the edge of an emitter, the rim of face 1 lies outside the cone.
    angle = angular_radius(problem.emitter, design.solution.axial.u[0])
    return 1 + min(2 * float(angle) / np.radians(source.extent(problem.aperture).min()), 1)


def _flatten(problem: Problem, reach: float = 1.0) -> tuple[Table, dict[str, Any]]:
    """The problem's tables, and arrays for all that they would name a file for.

    A source that is a function is sampled out to `reach` times its aperture.
    """
    tables = problem_tables(problem)
    arrays = dict[str, Any]()
    source = problem.source
    target = problem.target
    mesh = problem.solver.mesh
    if tables["source"]["profile"] == "file":
        assert isinstance(source.profile, Photometry)
        arrays |= _members(
            "photometry", source.profile, "system", "planes", "angles", "values", "reading"
        )
        arrays["photometry_unit"] = source.profile.unit or ""
        tables["source"]["path"] = "photometry"
    if isinstance(source.profile, MeasuredRays):
        arrays["photometry_rays"] = source.profile.rays
        if source.profile.spectrum is not None:
            arrays["photometry_spectrum"] = source.profile.spectrum
    if tables["target"]["profile"] == "file":
        arrays |= _members("pixels", target.profile, "values", "aspect", "reading")
        tables["target"]["path"] = "pixels"
    for name in ("source", "target"):
        if "function" in (kind := tables[name]["profile"], tables[name].get("path")):
            is_source = name == "source"
            samples = _source_samples(problem, reach) if is_source else _target_samples(problem)
            arrays |= _members(name, samples, "values", "scale", "low", "high", "reading")
            tables[name] |= {"profile": kind.replace("function", "file"), "path": "samples"}
    if mesh is not None:
        arrays |= _members("user_mesh", mesh, "points", "triangles")
        arrays |= _members("user_mesh", mesh.outline, "vertices", "center")
    return tables, arrays


def _source_samples(problem: Problem, reach: float) -> Samples:
    source = problem.source
    if isinstance(source.profile, Samples):
        return source.profile
    if problem_tables(problem)["source"]["floor"]:  # it is stored as a key
        source = replace(source, floor=0)
    return _sampled(source, problem.aperture, reach)


def _sampled(source: Source, aperture: Outline, reach: float) -> Samples:
    if reach > 1:
        with suppress(InputError):  # the function need not exist past the aperture
            wider = hull_outline(reach * aperture.boundary(OUTLINE_POINTS), (0, 0))
            return Samples.of(source.brightness, wider)
    return Samples.of(source.brightness, aperture)


def _target_samples(problem: Problem) -> Samples:
    target = problem.target
    if isinstance(target.profile, Samples):
        return target.profile
    return Samples.of(target.level, target.outline, target.outline.origin)


def _open(path: Path) -> tuple[Table, Arrays]:
    with zipfile.ZipFile(path) as archive:
        if not {"version.npy", "header.npy"} <= set(archive.namelist()):
            raise InputError(f"is not a design of femreflector; give the {FILE_NAME} it wrote")
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"unpacks to more than the limit of {MAX_BYTES // MEGABYTE:,} MB")
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        if (version := int(stored["version"])) > VERSION:
            raise InputError(
                f"has format version {version}, but this release reads up to version {VERSION}; "
                "upgrade femreflector"
            )
        arrays = dict(stored)
    header = json.loads(arrays["header"].item())
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {header['format']!r}")
    if version == 1:
        _migrate_fwhm(header["problem"]["source"])
    return header, arrays


def _migrate_fwhm(source: Table) -> None:
    """In format 1, `fwhm` was the half width of the Gaussian that `divergence` describes."""
    if "fwhm" in source:
        waist = np.tan(np.radians(source.pop("fwhm")) / 2) * np.sqrt(2 / np.log(2))
        source["divergence"] = np.degrees(2 * np.arctan(waist)).tolist()


def _design(header: Table, arrays: Arrays) -> Design:
    mesh = Mesh(arrays["mesh_points"], arrays["mesh_triangles"], arrays["mesh_bulge"])
    corners = mesh.triangles
    if not (corners.shape[1:] == (3,) and mesh.bulge.shape == corners.shape):
        raise ValueError("the mesh's arrays do not fit each other")
    if corners.min() < 0 or corners.max() >= len(mesh.points):
        raise ValueError("a triangle refers to a point that is missing")
    checks.choice("side", header["design"]["side"], ("source", "target"))
    problem = problem_from_tables(header["problem"], StoredFiles(arrays))
    solved = None
    if "solved" in header:
        own = {k.removeprefix("solved_"): v for k, v in arrays.items() if k.startswith("solved_")}
        solved = problem_from_tables(header["solved"], StoredFiles(own))
    design = Design(
        problem=problem,
        solved=solved,
        faces=_faces(problem, arrays) if "face1_coefficients" in arrays else None,
        map_field=Field.from_local(mesh, header["degrees"][0], arrays["map"]),
        potential_field=Field.from_local(mesh, header["degrees"][1], arrays["potential"]),
        history=tuple(Level(**_with_tuples(level)) for level in header["history"]),
        findings=tuple(map(_finding, header.get("findings", ()))),
        **_with_tuples(header["design"]),
    )
    frames = tuple(Frame(rows[0], rows[1:]) for rows in arrays.get("frames", ()))
    return replace(design, made=replace(design.made, stored_frames=frames))


def _finding(stored: Table) -> Finding:
    """Earlier releases stored only the sentences, which `Design` then takes as the solver's."""
    kind = Kind.__members__.get(stored["kind"], Kind.SOLVER)
    return Finding(kind, stored["text"], stored["fatal"], stored["severity"])


def _faces(problem: Problem, arrays: Arrays) -> tuple[Face, Face]:
    def spline(k: int) -> Spline:
        coefficients = arrays[f"face{k}_coefficients"]
        knots = (arrays[f"face{k}_{axis}_knots"] for axis in ("first", "second"))
        a, b = (Axis(t, len(t) - n - 1) for t, n in zip(knots, coefficients.shape, strict=True))
        return Spline((a, b), coefficients)

    outline = Polygon(to_pairs(arrays["face2_outline"]).tolist())
    first, second = problem.system.interfaces
    return Face(spline(1), problem.aperture, first), Face(spline(2), outline, second)


def _with_tuples(table: Table) -> Table:
    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return {key: frozen(value) for key, value in table.items()}


@dataclass(frozen=True)
class StoredFiles:
    """Stands in for the files that the problem was read from."""

    arrays: Arrays

    def source_profile(self, path: Any) -> Photometry | Samples:
        if path == "samples":
            return self._samples("source")
        names = "system planes angles values unit"
        system, planes, angles, values, unit = self._get("photometry", names)
        table = system.item(), planes, angles, values, unit.item() or None
        keys = self._optional("photometry", "reading")
        if "photometry_rays" in self.arrays:
            rays = self.arrays["photometry_rays"]
            spectrum = self.arrays.get("photometry_spectrum")
            return MeasuredRays(*table, rays=rays, spectrum=spectrum, **keys)
        return Photometry(*table, **keys)

    def frame(self, path: Any, pixel_size: Any, background: Any) -> Samples:
        return self._samples("source")

    def target_profile(self, path: Any, **options: Any) -> Pixels | Samples:
        if path == "samples":
            return self._samples("target")
        keys = self._optional("pixels", "aspect", "reading") | {
            "seen_from": options.get("seen_from", "beam")
        }
        return Pixels(self.arrays["pixels_values"], options["floor"], **keys)

    def mesh(self, path: Any) -> SourceMesh:
        points, triangles, *outline = self._get("user_mesh", "points triangles vertices center")
        return SourceMesh(points, triangles, Polygon(*(array.tolist() for array in outline)))

    def coating(self, path: str) -> Path:
        raise ValueError("a stored coating is a table, and names no file")

    def _samples(self, name: str) -> Samples:
        values, *numbers = self._get(name, "values scale low high")
        return Samples(
            values, *(number.item() for number in numbers), **self._optional(name, "reading")
        )

    def _optional(self, prefix: str, *names: str) -> dict[str, Any]:
        """Single values that format 1 did not store."""
        stored = {name: self.arrays.get(f"{prefix}_{name}") for name in names}
        return {name: value.item() for name, value in stored.items() if value is not None}

    def _get(self, prefix: str, names: str) -> list[np.ndarray]:
        return [self.arrays[f"{prefix}_{name}"] for name in names.split()]
