"""Writing the smooth faces in each format, and reading every file back as meshes to trace."""

from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femreflector.cad.rim import leaning_inwards
from femreflector.cad.sag import SagGrid, is_fine_enough
from femreflector.cad.sequential import coordinate_breaks, grid_file_names, turned_over
from femreflector.cad.sizing import Sized
from femreflector.cad.solid import faceted, is_watertight
from femreflector.design.design import Design
from femreflector.formats.cad.grid_sag import read_grid_sag, write_grid_sag
from femreflector.formats.cad.point_table import read_points, write_points
from femreflector.formats.cad.solid_stl import read_facets, write_solid_stl
from femreflector.formats.report_file import Report
from femreflector.geometry.coordinates import dot
from femreflector.geometry.frames import SOURCE_FRAME, Frame
from femreflector.geometry.surface_mesh import SurfaceMesh, area_vectors
from femreflector.problem.sources import MILLIMETRES
from femreflector.report.options import SolidOptions

# The files of any other format end in a dot and its name.
ENDINGS = {"iges": ".igs", "zemax": ".dat", "solid-stl": "_solid.stl", "part": "_part.step"}
GRID_FORMATS = "zemax", "grd", "xyz"  # a file for each face; the rest have one for each body
ALL_BODIES = "reflectors.step"  # one more STEP file, if there are several bodies


class SmoothFile(NamedTuple):
    """One file of a format."""

    stem: str  # the name of its face or its body
    faces: tuple[int, ...]  # the faces that it holds, counted from 0
    path: Path


class SmoothFiles:
    """Writes the solids of one design. The formats share its grids and its CAD shapes."""

    def __init__(self, design: Design, sized: Sized, options: SolidOptions) -> None:
        self.design = design
        self.sized = sized
        self.options = options
        self.system = design.problem.system
        self.units = design.problem.units
        self.millimetres = MILLIMETRES[self.units]  # in one of the problem's units
        self.refinements = 0  # how often the spacing of the finest grid has been halved

    def files(self, name: str, folder: Path) -> list[SmoothFile]:
        """The main files of a format, in the order in which the light meets their faces."""
        contents: dict[str, tuple[int, ...]]
        if name in GRID_FORMATS:
            contents = {f"{self.system.parts.stem}{k + 1}": (k,) for k in self.system.faces}
        else:
            contents = self.system.parts.bodies
        ending = ENDINGS.get(name, f".{name}")
        return [
            SmoothFile(stem, faces, folder / f"{stem}{ending}") for stem, faces in contents.items()
        ]

    def write_and_read(self, name: str, file: SmoothFile, cells: int) -> list[SurfaceMesh]:
        """Write one file, and return its faces as seen from the air, or none if it is invalid.

        A B-spline face is meshed with about `cells` across it, or as usual if that is 0.
        """
        if name == "xyz":
            return self._point_table(file)
        if name in GRID_FORMATS:
            return self._grid_sag(file)
        if name == "solid-stl":
            return self._solid_stl(file)
        return self._cad_file(name, file, cells)

    def write_extras(self, name: str, folder: Path) -> tuple[list[str], Report]:
        """Write what else belongs to a format. Return those files' names, and report figures."""
        if name == "solid-stl" and self.units != "mm":
            note = (
                "STL names no unit, and slicers assume millimetres: scale these files, "
                f"which are in {self.units}, by {self.millimetres:g}"
            )
            return [], {"note": note}
        if name == "step" and len(self._shapes) > 1:
            from femreflector.formats.cad.exchange import join_step

            join_step([file.path for file in self.files(name, folder)], folder / ALL_BODIES)
            return [ALL_BODIES], {}
        if name == "zemax":
            return self._sequential_extras(folder)
        return [], {}

    @property
    def grids_are_fine_enough(self) -> bool:
        """Whether the grids are as good as the surfaces that they are taken from."""
        pairs = zip(self.sized.solids, self._grids, strict=True)
        return all(is_fine_enough(solid.sag.slope_errors(grid)) for solid, grid in pairs)

    def refine_grids(self) -> None:
        """Allow half the spacing, for every grid that is written from now on."""
        self.refinements += 1
        del self._grids

    def _point_table(self, file: SmoothFile) -> list[SurfaceMesh]:
        (k,) = file.faces
        sag = self.sized.solids[k].sag
        grid = self._grids[k]
        if k in self.system.parts.thin_rims:
            grid = leaning_inwards(self.design.problem, sag, grid)
        write_points(grid, sag.outline, file.path)
        return [sag.mesh_from(read_points(file.path))]

    def _grid_sag(self, file: SmoothFile) -> list[SurfaceMesh]:
        (k,) = file.faces
        sag = self.sized.solids[k].sag
        write_grid_sag(self._grids[k], self.units, file.path)
        return [sag.mesh_from(read_grid_sag(file.path, self.units))]

    def _solid_stl(self, file: SmoothFile) -> list[SurfaceMesh]:
        write_solid_stl(self.sized.bodies[self._body_number(file)], file.path)
        facets = read_facets(file.path)
        if not is_watertight(facets):
            return []
        meshes = []
        for k in file.faces:
            # A facet belongs to this face's side if it turns the same way to the face's rays.
            interface = self.system.interfaces[k]
            along_rays = dot(area_vectors(facets), interface.chart.directions(facets.mean(axis=1)))
            on_this_side = interface.facing * interface.outward * along_rays > 0
            meshes.append(faceted(facets[on_this_side]))
        return meshes

    def _cad_file(self, name: str, file: SmoothFile, cells: int) -> list[SurfaceMesh]:
        """STEP, IGES, or a part, which is STEP in the frame of its datums."""
        from femreflector.formats.cad import brep, exchange

        part = None
        if name == "part":
            part = self.sized.parts[self._body_number(file)]
            shape = brep.make_shape(part.in_own_frame(), self.millimetres)
        else:
            shape = self._shapes[file.stem]
        if name == "iges":
            exchange.write_iges(file.stem, shape, self.units, file.path)
        else:
            exchange.write_step(file.stem, shape, self.units, file.path)

        is_bare = self.options.is_bare(name)
        read = exchange.read_back(file.path)
        faces = brep.read_shape(read, self.millimetres, is_bare)
        file_frame = SOURCE_FRAME if part is None else part.frame
        faces = [face.seen_from(SOURCE_FRAME.seen_from(file_frame)) for face in faces]

        # In a solid, a fixed face is a true plane or sphere. Once that is found in the right place,
        # the design's own face stands for it.
        for k in file.faces:
            if is_bare or k in self.system.free_faces:
                continue
            points = file_frame.to_local(self.design.solution.coarse[k].points)
            if brep.holds_plane_or_sphere(read, points, self.millimetres):
                faces.append(self.sized.solids[k].face)
        if len(faces) != len(file.faces):
            return []

        # A file may list its faces in any order. The light meets the one furthest upstream first.
        upstream = self.sized.solids[0].frame.axes[2]
        faces.sort(key=lambda face: -face.spline(face.edge.mean(keepdims=True))[0] @ upstream)
        return [face.sampled(cells) for face in faces]

    def _sequential_extras(self, folder: Path) -> tuple[list[str], Report]:
        """Face 1 turned over, and the steps that build the system in a sequential program."""
        turned_file, *later_files = grid_file_names(self.system)
        write_grid_sag(turned_over(self._grids[0]), self.units, folder / turned_file)

        breaks = coordinate_breaks(self.design.problem, *self.design.made.frames)
        files = [turned_file, *later_files, None]  # the last step leads to the target
        steps = [step | {"file": file} for step, file in zip(breaks, files, strict=True)]
        return [turned_file], {"sequential": steps}

    def _body_number(self, file: SmoothFile) -> int:
        return list(self.system.parts.bodies).index(file.stem)

    @cached_property
    def _shapes(self) -> dict[str, Any]:
        """The OpenCASCADE shape of each body, in the source's frame."""
        from femreflector.formats.cad.brep import make_faces, make_shape

        shapes = {}
        for number, (stem, faces) in enumerate(self.system.parts.bodies.items()):
            if self.options.bare_face:
                shapes[stem] = make_faces([self.sized.solids[k] for k in faces], self.millimetres)
            else:
                shapes[stem] = make_shape(self.sized.bodies[number], self.millimetres)
        return shapes

    @cached_property
    def _grids(self) -> list[SagGrid]:
        """The grid of each face.

        A tracer starts its search where a ray meets z = 0, so each grid covers those places too.
        """
        on_faces = [mesh.points for mesh in self.design.solution.tessellation.mirrors]
        chart = self.system.chart
        at_source = chart.rays(chart.through(on_faces[0]))[0]
        legs = pairwise([at_source, *on_faces])

        grids = []
        for solid, (starts, ends) in zip(self.sized.solids, legs, strict=True):
            reach = _reach_on_plane(solid.frame, starts, ends)
            grids.append(solid.sag.grid(reach, self.refinements))
        return grids


def _reach_on_plane(frame: Frame, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The largest |x| and |y| at which the lines from `starts` to `ends` meet a frame's z = 0."""
    points = frame.to_local(ends)
    rays = (ends - starts) @ frame.axes.T
    # A ray that runs parallel to the plane is given a tiny rise, so that it meets it far away.
    least_rise = 1e-9 * abs(rays).max()
    rises = np.copysign(abs(rays[:, 2:]).clip(min=least_rise), rays[:, 2:])
    crossings = points - points[:, 2:] / rises * rays
    return abs(crossings).max(axis=0)[:2]
