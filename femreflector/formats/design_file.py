"""design.npz: a whole Design, as one JSON header and plain arrays. It holds no pickle.

Every later release must open what this one writes. Add a key only with a default for its absence,
and raise VERSION if the meaning of a stored value changes.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from femreflector import checks
from femreflector.delivery.spread import USUAL_SPREAD
from femreflector.design.design import Design
from femreflector.design.face import Face
from femreflector.design.forms.fitting import form_from_dict
from femreflector.errors import InputError
from femreflector.fem.field import Field
from femreflector.fem.mesh import Mesh
from femreflector.findings import Finding, Kind
from femreflector.formats.problem.tables import Table, problem_from_tables, problem_tables
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.frames import Frame
from femreflector.geometry.offsets import hull_outline
from femreflector.geometry.outlines import Polygon
from femreflector.geometry.splines import Axis, Spline
from femreflector.problem.emitters import angular_radius, is_extended
from femreflector.problem.materials import Material
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.photometry import Photometry
from femreflector.problem.problem import Problem
from femreflector.problem.samples import Samples
from femreflector.problem.targets import Pixels
from femreflector.reading.files import MEGABYTE, FilePath, reading, replacing
from femreflector.solver.history import Level
from femreflector.solver.settings import SourceMesh

FORMAT = "femreflector design"
VERSION = 2
FILE_NAME = "design.npz"
MAX_BYTES = 4000 * MEGABYTE
OUTLINE_POINTS = 1024  # the corners of a polygon that stands for a curved outline

# The fields of a Design that are not stored as they are, under the header's key "design".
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
# An array is compressed if a part of this length shrinks to less than this share.
PROBE_BYTES = 2**15
WORTH_COMPRESSING = 0.75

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
    frames = design.made.frames if design.converged and design.is_finite else ()
    write_design(design, path, frames)


def write_design(design: Design, path: FilePath, frames: tuple[Frame, ...]) -> None:
    """Store a design with these frames of its faces, of which there may be none."""
    # The flattened problems are cached: a function is slow to sample, and the command line stores
    # each design twice.
    cache = design.solution.analyses
    tables, problem_arrays = cache.result(
        "stored problem",
        design.made,
        design.problem,
        lambda: _flatten(design.problem, _source_reach(design)),
    )
    header = _header(design, tables)
    arrays = dict(problem_arrays)
    if frames:
        arrays["frames"] = [[frame.origin, *frame.axes] for frame in frames]

    solved = design.solved
    if solved is not None:
        solved_tables, solved_arrays = cache.result(
            "stored ideal problem", design.made, solved, lambda: _flatten(solved)
        )
        header["solved"] = solved_tables
        arrays |= {f"solved_{name}": array for name, array in solved_arrays.items()}

    arrays |= _face_arrays(design)
    arrays |= _members("mesh", design.map_field.mesh, "points", "triangles", "bulge")
    # Values element by element do not depend on how scikit-fem numbers the nodes.
    arrays["map"] = design.map_field.local
    arrays["potential"] = design.potential_field.local
    arrays["version"] = VERSION
    header_text = json.dumps(header, default=lambda value: value.tolist())
    arrays["header"] = np.array(header_text.encode())
    with replacing(_file(path)) as scratch, scratch.open("wb") as file:
        _write_archive(file, arrays)


def _write_archive(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    """What np.savez_compressed writes, but no time is spent on arrays that hardly shrink."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in arrays.items():
            content = io.BytesIO()
            np.save(content, values, allow_pickle=False)
            data = content.getvalue()
            probe = data[len(data) // 2 :][:PROBE_BYTES]
            shrinks = len(zlib.compress(probe, level=1)) < WORTH_COMPRESSING * len(probe)
            method = zipfile.ZIP_DEFLATED if shrinks else zipfile.ZIP_STORED
            archive.writestr(f"{name}.npy", data, method, compresslevel=1)


def _header(design: Design, tables: Table) -> Table:
    """What is stored as JSON, given the tables of the design's problem."""
    plain_fields = [field.name for field in fields(Design) if field.name not in _NOT_PLAIN]
    return {
        "format": FORMAT,
        "problem": tables,
        "degrees": [design.map_field.degree, design.potential_field.degree],
        "findings": [asdict(finding) | {"kind": finding.kind.name} for finding in design.findings],
        "history": [asdict(level) for level in design.history],
        "forms": [face.form and face.form.to_dict() for face in design.made.splines],
        "design": {name: getattr(design, name) for name in plain_fields},
    }


def _face_arrays(design: Design) -> dict[str, Any]:
    """The knots and coefficients of the faces' splines, if the design has any."""
    arrays = {}
    for number, face in enumerate(design.made.splines, start=1):
        first_axis, second_axis = face.spline.axes
        arrays[f"face{number}_first_knots"] = first_axis.knots
        arrays[f"face{number}_second_knots"] = second_axis.knots
        arrays[f"face{number}_coefficients"] = face.spline.coefficients
        if number > 1:  # the outline of face 1 is the aperture
            arrays[f"face{number}_outline"] = face.outline.boundary(OUTLINE_POINTS)
    return arrays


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
            header, arrays = _read_archive(file)
            return _design(header, arrays)
        except (InputError, PermissionError):
            raise
        except Exception as error:  # zipfile, zlib, numpy and json each have errors of their own
            raise InputError(
                f"is damaged, or not a design of femreflector ({type(error).__name__}: {error}); "
                "run the design again"
            ) from error


def _file(path: FilePath) -> FilePath:
    """The path itself, or the design's file in it if it is a folder."""
    if isinstance(path, str | Path) and Path(path).is_dir():
        return Path(path, FILE_NAME)
    return path


def _members(prefix: str, instance: Any, *names: str) -> dict[str, Any]:
    """These attributes of an object, under the names that they have in the archive."""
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
    emitter_angle = float(angular_radius(problem.emitter, design.solution.axial.u[0]))
    half_angle = np.radians(source.extent(problem.aperture).min())
    return 1 + min(2 * emitter_angle / half_angle, 1)


def _flatten(problem: Problem, reach: float = 1.0) -> tuple[Table, dict[str, Any]]:
    """The problem's tables, and arrays for all that they would name a file for.

    A table's path then tells `StoredFiles` which arrays to read. A profile that is a function is
    stored as samples, and those of a source go out to `reach` times its aperture.
    """
    tables = problem_tables(problem)
    source_table = tables["source"]
    target_table = tables["target"]
    arrays: dict[str, Any] = {}

    profile = problem.source.profile
    if source_table["profile"] == "file":
        assert isinstance(profile, Photometry)
        arrays |= _members("photometry", profile, "system", "planes", "angles", "values", "reading")
        arrays["photometry_unit"] = profile.unit or ""
        source_table["path"] = "photometry"
    if isinstance(profile, MeasuredRays):
        arrays["photometry_rays"] = profile.rays
        if profile.spectrum is not None:
            arrays["photometry_spectrum"] = profile.spectrum
    if target_table["profile"] == "file":
        arrays |= _members("pixels", problem.target.profile, "values", "aspect", "reading")
        target_table["path"] = "pixels"

    if _holds_function(source_table):
        arrays |= _sample_arrays("source", _source_samples(problem, reach))
        _name_samples(source_table)
    if _holds_function(target_table):
        arrays |= _sample_arrays("target", _target_samples(problem))
        _name_samples(target_table)

    if problem.lens is not None:
        arrays["lens_glass"] = np.array(problem.lens.glass.to_json().encode())

    mesh = problem.solver.mesh
    if mesh is not None:
        arrays |= _members("user_mesh", mesh, "points", "triangles")
        arrays |= _members("user_mesh", mesh.outline, "vertices", "center")
    return tables, arrays


def _holds_function(table: Table) -> bool:
    """Whether a table's profile is a function. A beam says so by its path, and keeps its kind."""
    return table["profile"] == "function" or table.get("path") == "function"


def _name_samples(table: Table) -> None:
    """Change a table so that it names the stored samples in place of a function."""
    if table["profile"] == "function":
        table["profile"] = "file"
    table["path"] = "samples"


def _sample_arrays(prefix: str, samples: Samples) -> dict[str, Any]:
    arrays = _members(prefix, samples, "values", "scale", "low", "high", "reading")
    if samples.recorded is not None:
        arrays |= _members(prefix, samples, "recorded")
    return arrays


def _source_samples(problem: Problem, reach: float) -> Samples:
    source = problem.source
    if isinstance(source.profile, Samples):
        return source.profile
    # A floor that the table stores as a key must not be in the samples too.
    if problem_tables(problem)["source"]["floor"]:
        source = replace(source, floor=0)

    aperture = problem.aperture
    if reach > 1:
        with suppress(InputError):  # the function need not exist past the aperture
            wider = hull_outline(reach * aperture.boundary(OUTLINE_POINTS), center=(0, 0))
            return Samples.of(source.brightness, wider)
    return Samples.of(source.brightness, aperture)


def _target_samples(problem: Problem) -> Samples:
    target = problem.target
    if isinstance(target.profile, Samples):
        return target.profile
    return Samples.of(target.level, target.outline, target.outline.origin)


def _read_archive(path: Path) -> tuple[Table, Arrays]:
    """The checked header, brought up to the present version, and all the arrays."""
    with zipfile.ZipFile(path) as archive:
        if not {"version.npy", "header.npy"} <= set(archive.namelist()):
            raise InputError(f"is not a design of femreflector; give the {FILE_NAME} it wrote")
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"unpacks to more than the limit of {MAX_BYTES // MEGABYTE:,} MB")
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        version = int(stored["version"])
        if version > VERSION:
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
    mesh = _mesh(arrays)
    checks.choice("side", header["design"]["side"], ("source", "target"))
    problem = problem_from_tables(header["problem"], StoredFiles(arrays))
    solved = None
    if "solved" in header:
        solved_arrays = {
            name.removeprefix("solved_"): array
            for name, array in arrays.items()
            if name.startswith("solved_")
        }
        solved = problem_from_tables(header["solved"], StoredFiles(solved_arrays))

    design = Design(
        problem=problem,
        solved=solved,
        faces=_faces(problem, arrays, header.get("forms", ()))
        if "face1_coefficients" in arrays
        else None,
        map_field=Field.from_local(mesh, header["degrees"][0], arrays["map"]),
        potential_field=Field.from_local(mesh, header["degrees"][1], arrays["potential"]),
        history=tuple(Level(**_with_tuples(level)) for level in header["history"]),
        findings=tuple(map(_finding, header.get("findings", ()))),
        **_with_tuples(header["design"]),
    )
    frames = tuple(Frame(origin=rows[0], axes=rows[1:]) for rows in arrays.get("frames", ()))
    return replace(design, made=replace(design.made, stored_frames=frames))


def _mesh(arrays: Arrays) -> Mesh:
    mesh = Mesh(arrays["mesh_points"], arrays["mesh_triangles"], arrays["mesh_bulge"])
    corners = mesh.triangles
    if corners.shape[1:] != (3,) or mesh.bulge.shape != corners.shape:
        raise ValueError("the mesh's arrays do not fit each other")
    if corners.min() < 0 or corners.max() >= len(mesh.points):
        raise ValueError("a triangle refers to a point that is missing")
    return mesh


def _finding(stored: Table) -> Finding:
    """A stored finding. One of an unknown kind is taken as the solver's.

    Earlier releases stored only the sentences, which `Design` takes as the solver's too.
    """
    kind = Kind.__members__.get(stored["kind"], Kind.SOLVER)
    return Finding(kind, stored["text"], stored["fatal"], stored["severity"])


def _faces(problem: Problem, arrays: Arrays, forms: Sequence[Table | None]) -> tuple[Face, ...]:
    first_interface, *later_interfaces = problem.system.interfaces
    faces = [Face(_spline(arrays, "face1"), problem.aperture, first_interface)]
    for number, interface in enumerate(later_interfaces, start=2):
        outline = Polygon(to_pairs(arrays[f"face{number}_outline"]).tolist())
        faces.append(Face(_spline(arrays, f"face{number}"), outline, interface))
    for k, form in enumerate(forms):
        if form is not None:
            faces[k] = replace(faces[k], form=form_from_dict(form))
    return tuple(faces)


def _spline(arrays: Arrays, prefix: str) -> Spline:
    """A stored spline. Its degree along an axis follows from its knots and coefficients."""
    coefficients = arrays[f"{prefix}_coefficients"]
    axes = []
    for name, count in zip(("first", "second"), coefficients.shape, strict=True):
        knots = arrays[f"{prefix}_{name}_knots"]
        axes.append(Axis(knots, degree=len(knots) - count - 1))
    return Spline((axes[0], axes[1]), coefficients)


def _with_tuples(table: Table) -> Table:
    """JSON has turned tuples into lists. This turns them back, at any depth."""
    return {key: checks.frozen(value) for key, value in table.items()}


@dataclass(frozen=True)
class StoredFiles:
    """Stands in for the files that the problem was read from."""

    arrays: Arrays

    def source_profile(self, path: Any) -> Photometry | Samples:
        if path == "samples":
            return self._samples("source")
        arrays = self.arrays
        photometry = (
            arrays["photometry_system"].item(),
            arrays["photometry_planes"],
            arrays["photometry_angles"],
            arrays["photometry_values"],
            arrays["photometry_unit"].item() or None,
        )
        optional = self._optional("photometry", "reading")
        if "photometry_rays" in arrays:
            rays = arrays["photometry_rays"]
            spectrum = arrays.get("photometry_spectrum")
            return MeasuredRays(*photometry, rays=rays, spectrum=spectrum, **optional)
        return Photometry(*photometry, **optional)

    def frame(self, path: Any, pixel_size: Any, background: Any) -> Samples:
        return self._samples("source")

    def target_profile(self, path: Any, **options: Any) -> Pixels | Samples:
        if path == "samples":
            return self._samples("target")
        return Pixels(
            self.arrays["pixels_values"],
            options["floor"],
            seen_from=options.get("seen_from", "beam"),
            **self._optional("pixels", "aspect", "reading"),
        )

    def mesh(self, path: Any) -> SourceMesh:
        points = self.arrays["user_mesh_points"]
        triangles = self.arrays["user_mesh_triangles"]
        vertices = self.arrays["user_mesh_vertices"].tolist()
        center = self.arrays["user_mesh_center"].tolist()
        return SourceMesh(points, triangles, Polygon(vertices, center))

    def table(self, key: str, path: str) -> Path:
        raise ValueError(f"a stored {key} is a table, and names no file")

    def glass(self, material: Any) -> Material | None:
        """The data that the lens was solved with, whatever its material's are today."""
        if "lens_glass" in self.arrays:
            return Material.from_json(self.arrays["lens_glass"].item())
        return Material.as_released(material) if material else None

    def _samples(self, prefix: str) -> Samples:
        return Samples(
            values=self.arrays[f"{prefix}_values"],
            scale=self.arrays[f"{prefix}_scale"].item(),
            low=self.arrays[f"{prefix}_low"].item(),
            high=self.arrays[f"{prefix}_high"].item(),
            recorded=self.arrays.get(f"{prefix}_recorded"),
            **self._optional(prefix, "reading"),
        )

    def _optional(self, prefix: str, *names: str) -> dict[str, Any]:
        """Those of these single values that the archive holds. Format 1 did not store them."""
        stored = {name: self.arrays.get(f"{prefix}_{name}") for name in names}
        return {name: value.item() for name, value in stored.items() if value is not None}
