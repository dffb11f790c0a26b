"""A mirror or a lens as a boundary representation (B-rep) in OpenCASCADE, and back.

An optical face, its four walls and the plane that they stand on share their edges by construction.
So no Boolean operation meets that face, however fine it is.

Shapes are in millimetres, and `millimetres` is always the length of the problem's unit. As in
OpenCASCADE, a pole is a control point of a B-spline, and a pcurve is an edge's curve in the two
parameters of a surface.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from OCP.BRep import BRep_Builder, BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve2d, BRepAdaptor_Surface
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from OCP.BRepBuilderAPI import (
    BRepBuilderAPI_MakeEdge,
    BRepBuilderAPI_MakeFace,
    BRepBuilderAPI_MakeWire,
)
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepPrimAPI import BRepPrimAPI_MakeCylinder, BRepPrimAPI_MakePrism
from OCP.BRepTools import BRepTools_WireExplorer
from OCP.collections import Array1_double, Array1_gp_Pnt, Array1_gp_Pnt2d, Array1_int, Array2_gp_Pnt
from OCP.GC import GC_MakeArcOfCircle
from OCP.Geom import Geom_BSplineCurve, Geom_BSplineSurface, Geom_Plane
from OCP.Geom2d import Geom2d_BSplineCurve
from OCP.GeomAbs import GeomAbs_Plane
from OCP.gp import gp_Ax2, gp_Ax3, gp_Dir, gp_Pnt, gp_Pnt2d, gp_Vec
from OCP.TopAbs import TopAbs_FACE, TopAbs_FORWARD, TopAbs_REVERSED, TopAbs_SOLID, TopAbs_WIRE
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import (
    TopoDS,
    TopoDS_Compound,
    TopoDS_Edge,
    TopoDS_Face,
    TopoDS_Shell,
    TopoDS_Solid,
    TopoDS_Vertex,
    TopoDS_Wire,
)
from scipy.interpolate import BSpline, make_interp_spline

from femreflector.cad.moulded_lens import MouldedLens
from femreflector.cad.part import Part
from femreflector.cad.pocket import Pocket
from femreflector.cad.solid import Solid
from femreflector.formats.cad.pocket_faces import lies_on, pocket_solid
from femreflector.geometry import polygons
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.spline_surface import SplineSurface
from femreflector.geometry.splines import Axis, Spline

Shape = Any

WALLS = 4  # the rim of an optical face is cut into this many edges, each with a wall below it
PRECISION = 1e-7  # mm: OpenCASCADE's own tolerance for points that coincide

# The rim's curve in space is fitted until it lies within this share of the face's size from the
# surface, or within half of PRECISION if that is more. These three values are empirical.
_RIM_TOLERANCE = 1e-7
_MOST_RIM_FITS = 12
_PROBES_PER_SPAN = 4  # points at which that distance is measured

_POINTS_PER_EDGE = 128  # samples of each edge of a face that is read back

_CUBIC = 3  # the degree of a face's trimming curve, and of the edges that are made from it
_LINEAR_AXIS = Axis.on(np.array([0.0, 1.0]), degree=1)


class _Curve(NamedTuple):
    """A B-spline curve over [0, 1]."""

    axis: Axis
    poles: np.ndarray  # (n, 3) in space, or (n, 2) for a pcurve


class _Side(NamedTuple):
    """An edge as a part of one face's boundary."""

    edge: TopoDS_Edge
    pcurve: _Curve
    forward: bool  # whether the boundary runs along the edge, or against it


class _Rim(NamedTuple):
    """The boundary of an optical face, in one piece for each wall."""

    pcurves: list[_Curve]
    curves: list[_Curve]  # the same pieces in space
    gap: float  # mm: the largest distance found between those curves and the surface


def make_shape(body: Solid | Part, millimetres: float) -> Shape:
    """The body as one solid."""
    if isinstance(body, Solid):
        boss = _Boss(body, millimetres)
        return _solid([boss.optical, *boss.walls, boss.back()])

    faces = _subshapes(_blank(body, millimetres), TopAbs_FACE)
    for solid in body.bosses:
        boss = _Boss(solid, millimetres)
        # The land is the flat face of the blank that the boss stands on.
        land = min(faces, key=boss.distance_from)
        faces = [face for face in faces if face is not land]
        faces += [boss.optical, *boss.walls, boss.pierced(land)]
    if isinstance(body, MouldedLens) and body.pocket is not None:
        faces = _with_pocket(faces, body, body.pocket, millimetres)
    return _solid(faces)


def _with_pocket(faces: list[Shape], part: Part, pocket: Pocket, millimetres: float) -> list[Shape]:
    """The faces of a part, with a hole in its base and the pocket's faces behind that."""
    on_base = millimetres * part.frame.to_global(np.eye(3) * [1, 1, 0])
    base = next(face for face in faces if lies_on(face, on_base))
    pocket_faces = _subshapes(pocket_solid(pocket, part.frame, millimetres), TopAbs_FACE)
    mouth = next(face for face in pocket_faces if lies_on(face, on_base))

    # The mouth faces the same way as the base, so its edge bounds a hole once it is reversed.
    (mouth_edge,) = _subshapes(mouth, TopAbs_WIRE)
    kept = [face for face in faces if face is not base]
    lining = [face.Reversed() for face in pocket_faces if face is not mouth]
    return [*kept, _with_hole(base, mouth_edge.Reversed()), *lining]


def _with_hole(face: Shape, hole: Shape) -> Shape:
    """A copy of a flat face, with one more wire."""
    builder = BRep_Builder()
    copy = face.EmptyCopied()
    for wire in (*_subshapes(face, TopAbs_WIRE), hole):
        builder.Add(copy, wire)
    return copy


def holds_plane_or_sphere(shape: Shape, points: np.ndarray, millimetres: float) -> bool:
    """Whether some face of the shape is a true plane or sphere through all these points."""
    return any(lies_on(face, millimetres * points) for face in _subshapes(shape, TopAbs_FACE))


def make_faces(solids: Sequence[Solid], millimetres: float) -> Shape:
    """The optical faces alone: one face, or a compound of several."""
    faces = [_Boss(solid, millimetres).optical for solid in solids]
    if len(faces) == 1:
        return faces[0]
    builder = BRep_Builder()
    compound = TopoDS_Compound()
    builder.MakeCompound(compound)
    for face in faces:
        builder.Add(compound, face)
    return compound


def read_shape(shape: Shape, millimetres: float, bare_face: bool) -> list[SplineSurface]:
    """The optical faces, in the problem's unit and with their normals pointing outwards.

    The list is empty unless the shape is valid and holds one solid, or with `bare_face` none.
    """
    expected_solids = 0 if bare_face else 1
    if len(_subshapes(shape, TopAbs_SOLID)) != expected_solids:
        return []
    if not BRepCheck_Analyzer(shape).IsValid():
        return []

    mirrors = []
    for subshape in _subshapes(shape, TopAbs_FACE):
        face = TopoDS.Face(subshape)
        surface = BRep_Tool.Surface_s(face)
        # The walls are B-splines too, but they are linear in their second parameter.
        if isinstance(surface, Geom_BSplineSurface) and surface.VDegree() > 1:
            mirrors.append(_read_face(face, surface, millimetres))
    return mirrors


class _Boss:
    """An optical face, and the walls that run from its rim down to the plane of its back.

    The feet are the curves in which the walls meet that plane.
    """

    def __init__(self, solid: Solid, millimetres: float) -> None:
        face = solid.face
        spline = Spline(face.spline.axes, face.spline.coefficients * millimetres)
        rim = _fit_rim(face, spline)
        self.builder = _Builder(tolerance=max(2 * rim.gap, PRECISION))

        rim_edges = [self.builder.edge(curve) for curve in rim.curves]
        boundary = [
            _Side(edge, pcurve, forward=True)
            for edge, pcurve in zip(rim_edges, rim.pcurves, strict=True)
        ]
        self.optical = self.builder.face(spline, boundary)

        self.axes = solid.frame.axes
        self.back_origin = (solid.frame.origin + solid.back * self.axes[2]) * millimetres
        self.feet = [_foot(solid, curve, millimetres) for curve in rim.curves]
        self.foot_edges = [self.builder.edge(foot) for foot in self.feet]
        self.walls = self._make_walls(rim.curves, rim_edges)

    def _make_walls(self, rim_curves: list[_Curve], rim_edges: list[TopoDS_Edge]) -> list[Shape]:
        """The ruled surfaces between each foot and its piece of the rim.

        A wall's first parameter runs along the foot, and its second from the foot up to the rim.
        """
        # Post k is the straight edge at the start of wall k, and at the end of the wall before.
        posts = [
            self.builder.edge(_line(foot.poles[0], rim.poles[0]))
            for foot, rim in zip(self.feet, rim_curves, strict=True)
        ]
        walls = []
        for k, (foot, rim) in enumerate(zip(self.feet, rim_curves, strict=True)):
            surface = Spline((foot.axis, _LINEAR_AXIS), np.stack([foot.poles, rim.poles], axis=1))
            boundary = [
                _Side(self.foot_edges[k], _line([0, 0], [1, 0]), forward=True),
                _Side(posts[(k + 1) % WALLS], _line([1, 0], [1, 1]), forward=True),
                _Side(rim_edges[k], _line([0, 1], [1, 1]), forward=False),
                _Side(posts[k], _line([0, 0], [0, 1]), forward=False),
            ]
            walls.append(self.builder.face(surface, boundary))
        return walls

    def back(self) -> Shape:
        """The flat face that closes the boss from behind."""
        x_axis, _, z_axis = self.axes
        plane = Geom_Plane(gp_Ax3(gp_Pnt(*self.back_origin), gp_Dir(*-z_axis), gp_Dir(*x_axis)))
        # Seen from behind, the plane's second axis is −y, and the outline runs the other way.
        boundary = []
        for k in reversed(range(WALLS)):
            foot = self.feet[k]
            local_xy = (foot.poles - self.back_origin) @ self.axes[:2].T
            pcurve = _Curve(foot.axis, local_xy * [1, -1])
            boundary.append(_Side(self.foot_edges[k], pcurve, forward=False))
        return self.builder.face(plane, boundary)

    def distance_from(self, face: Shape) -> float:
        """The summed distances of the feet's first points from a face's plane, if it has one."""
        surface = BRepAdaptor_Surface(TopoDS.Face(face))
        if surface.GetType() != GeomAbs_Plane:
            return np.inf
        return sum(surface.Plane().Distance(gp_Pnt(*foot.poles[0])) for foot in self.feet)

    def pierced(self, land: Shape) -> Shape:
        """A copy of the blank's flat face that the boss stands on, with a hole along the feet."""
        builder = self.builder.brep
        hole = TopoDS_Wire()
        builder.MakeWire(hole)
        for edge in reversed(self.foot_edges):
            builder.Add(hole, edge.Reversed())
        hole.Closed(True)
        return _with_hole(land, hole)


def _foot(solid: Solid, rim: _Curve, millimetres: float) -> _Curve:
    """The curve in which the wall below a piece of the rim meets the plane of the back."""
    local_rim = solid.frame.to_local(rim.poles / millimetres)
    local_foot = solid.feet(local_rim)
    return _Curve(rim.axis, millimetres * solid.frame.to_global(local_foot))


def _line(start: Any, end: Any) -> _Curve:
    return _Curve(_LINEAR_AXIS, np.array([start, end], dtype=float))


def _fit_rim(face: SplineSurface, spline: Spline) -> _Rim:
    """Cut the face's trimming curve into one piece for each wall, and fit each piece in space.

    `spline` is the face's surface in millimetres. The pieces have about equally many spans.
    """
    breaks = face.trim.t[_CUBIC:-_CUBIC]
    face_size = np.ptp(spline(face.edge), axis=0).max()
    tolerance = max(PRECISION / 2, _RIM_TOLERANCE * face_size)
    piece_ends = np.linspace(0, len(breaks) - 1, WALLS + 1).astype(int)

    pcurves = []
    curves = []
    gaps = []
    for first, last in pairwise(piece_ends):
        start = breaks[first]
        length = breaks[last] - breaks[first]
        axis = Axis.on((breaks[first : last + 1] - start) / length, _CUBIC)
        # A cubic with the same breaks reproduces the trimming curve, now over [0, 1].
        nodes = axis.greville
        trim = make_interp_spline(nodes, face.trim(start + length * nodes), t=axis.knots)
        pcurves.append(_Curve(axis, to_pairs(trim.c)))

        curve, gap = _fit_in_space(spline, trim, axis, tolerance)
        curves.append(curve)
        gaps.append(gap)
    return _Rim(pcurves, curves, gap=float(max(gaps)))


def _fit_in_space(
    spline: Spline, trim: BSpline, axis: Axis, tolerance: float
) -> tuple[_Curve, float]:
    """A cubic that follows spline(trim(t)) for t in [0, 1], and its largest error in millimetres.

    The cubic interpolates at the Greville abscissae, at first those of `axis`. Its knots are then
    refined adaptively: only the spans whose error is above `tolerance` are halved.
    """
    for _ in range(_MOST_RIM_FITS):
        nodes = axis.greville
        fit = make_interp_spline(nodes, spline(trim(nodes)), t=axis.knots)

        probes, _ = axis.cells(_PROBES_PER_SPAN)
        errors = np.linalg.norm(fit(probes) - spline(trim(probes)), axis=1)
        too_coarse = errors.reshape(-1, _PROBES_PER_SPAN).max(axis=1) > tolerance
        if not too_coarse.any():
            break

        span_middles, _ = axis.cells(1)
        axis = Axis(np.sort(np.r_[axis.knots, span_middles[too_coarse]]), _CUBIC)
    return _Curve(Axis(fit.t, _CUBIC), fit.c), errors.max()


def _blank(part: Part, millimetres: float) -> Shape:
    """The part's stock: its outline extruded from datum A, with its holes drilled."""
    blank = part.blank
    frame = part.frame

    def on_datum_a(place: complex) -> gp_Pnt:
        point = millimetres * frame.to_global(np.array([place.real, place.imag, 0]))
        return gp_Pnt(*point)

    if not blank.cut:
        axes = gp_Ax2(on_datum_a(0j), gp_Dir(*frame.axes[2]), gp_Dir(*frame.axes[0]))
        radius = millimetres * blank.size.real / 2
        return BRepPrimAPI_MakeCylinder(axes, radius, millimetres * blank.thickness).Shape()

    corners = [on_datum_a(corner) for corner in blank.corners]
    outline = BRepBuilderAPI_MakeWire()
    for start, end in pairwise(corners):
        outline.Add(BRepBuilderAPI_MakeEdge(start, end).Edge())
    if blank.is_round:
        # The corners are the two ends of the flat, and an arc through the far side joins them.
        far_side = on_datum_a(0.5j * blank.size.imag)
        arc = GC_MakeArcOfCircle(corners[-1], far_side, corners[0]).Value()
        outline.Add(BRepBuilderAPI_MakeEdge(arc).Edge())
    else:
        outline.Add(BRepBuilderAPI_MakeEdge(corners[-1], corners[0]).Edge())

    only_plane = True
    base = BRepBuilderAPI_MakeFace(outline.Wire(), only_plane).Face()
    extrusion = millimetres * blank.thickness * frame.axes[2]
    up = gp_Vec(*extrusion)
    copy_base = True
    shape = BRepPrimAPI_MakePrism(base, up, copy_base).Shape()

    for hole in blank.holes:
        radius = millimetres * hole.diameter / 2
        depth = millimetres * hole.depth
        drill = BRepPrimAPI_MakeCylinder(gp_Ax2(on_datum_a(hole.place), gp_Dir(up)), radius, depth)
        shape = BRepAlgoAPI_Cut(shape, drill.Shape()).Shape()
    return shape


def _read_face(
    face: TopoDS_Face, surface: Geom_BSplineSurface, millimetres: float
) -> SplineSurface:
    rows = range(1, surface.NbUPoles() + 1)
    columns = range(1, surface.NbVPoles() + 1)
    poles = np.array([[surface.Pole(i, j).Coord() for j in columns] for i in rows])
    u_axis = Axis(np.array(list(surface.UKnotSequence())), surface.UDegree())
    v_axis = Axis(np.array(list(surface.VKnotSequence())), surface.VDegree())
    mirror = SplineSurface(Spline((u_axis, v_axis), poles / millimetres), _read_boundary(face))
    if face.Orientation() == TopAbs_REVERSED:
        return mirror.flipped()
    return mirror


def _read_boundary(face: TopoDS_Face) -> np.ndarray:
    """The face's boundary as an anticlockwise polygon of parameters u + iv."""
    wire = TopoDS.Wire(_subshapes(face, TopAbs_WIRE)[0])
    edges = BRepTools_WireExplorer(wire, face)
    points = []
    while edges.More():
        pcurve = BRepAdaptor_Curve2d(edges.Current(), face)
        steps = np.linspace(pcurve.FirstParameter(), pcurve.LastParameter(), _POINTS_PER_EDGE + 1)
        if edges.Current().Orientation() == TopAbs_REVERSED:
            steps = steps[::-1]
        # An edge's last point is the first point of the next.
        points += [complex(*pcurve.Value(step).Coord()) for step in steps[:-1]]
        edges.Next()

    is_anticlockwise = polygons.area(np.array(points)) > 0
    if not is_anticlockwise:
        points.reverse()
    return np.array(points)


def _subshapes(shape: Shape, kind: Any) -> list[Shape]:
    explorer = TopExp_Explorer(shape, kind)
    found = []
    while explorer.More():
        found.append(explorer.Current())
        explorer.Next()
    return found


class _Builder:
    """Makes edges and faces that share a vertex wherever their ends meet within `tolerance`."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.brep = BRep_Builder()
        self.vertices: list[tuple[np.ndarray, TopoDS_Vertex]] = []

    def vertex(self, point: np.ndarray) -> TopoDS_Vertex:
        for known_point, known_vertex in self.vertices:
            if np.linalg.norm(known_point - point) <= self.tolerance:
                return known_vertex
        vertex = TopoDS_Vertex()
        self.brep.MakeVertex(vertex, gp_Pnt(*point), self.tolerance)
        self.vertices.append((point, vertex))
        return vertex

    def edge(self, curve: _Curve) -> TopoDS_Edge:
        poles = _array(Array1_gp_Pnt, [gp_Pnt(*pole) for pole in curve.poles.tolist()])
        geometry = Geom_BSplineCurve(poles, *_knots(curve.axis), curve.axis.degree)
        edge = TopoDS_Edge()
        self.brep.MakeEdge(edge, geometry, self.tolerance)
        self.brep.Add(edge, self.vertex(curve.poles[0]).Oriented(TopAbs_FORWARD))
        self.brep.Add(edge, self.vertex(curve.poles[-1]).Oriented(TopAbs_REVERSED))
        return edge

    def face(self, surface: Spline | Geom_Plane, boundary: list[_Side]) -> Shape:
        """The part of a surface that lies within a closed loop of sides."""
        geometry = _bspline_surface(surface) if isinstance(surface, Spline) else surface
        face = TopoDS_Face()
        self.brep.MakeFace(face, geometry, PRECISION)
        wire = TopoDS_Wire()
        self.brep.MakeWire(wire)
        for edge, pcurve, forward in boundary:
            poles = _array(Array1_gp_Pnt2d, [gp_Pnt2d(*pole) for pole in pcurve.poles.tolist()])
            on_surface = Geom2d_BSplineCurve(poles, *_knots(pcurve.axis), pcurve.axis.degree)
            self.brep.UpdateEdge(edge, on_surface, face, self.tolerance)
            self.brep.Add(wire, edge if forward else edge.Reversed())
        wire.Closed(True)
        self.brep.Add(face, wire)
        return face


def _solid(faces: list[Shape]) -> Shape:
    builder = BRep_Builder()
    shell = TopoDS_Shell()
    builder.MakeShell(shell)
    for face in faces:
        builder.Add(shell, face)
    shell.Closed(True)

    solid = TopoDS_Solid()
    builder.MakeSolid(solid)
    builder.Add(solid, shell)
    return solid


def _bspline_surface(spline: Spline) -> Geom_BSplineSurface:
    u_axis, v_axis = spline.axes
    poles = Array2_gp_Pnt(1, u_axis.size, 1, v_axis.size)
    pole = gp_Pnt()  # the array copies it, and a new one for each pole takes four times as long
    for i, row in enumerate(spline.coefficients, start=1):
        for j, point in enumerate(row.tolist(), start=1):
            pole.SetCoord(*point)
            poles.SetValue(i, j, pole)
    u_knots, u_multiplicities = _knots(u_axis)
    v_knots, v_multiplicities = _knots(v_axis)
    return Geom_BSplineSurface(
        poles, u_knots, v_knots, u_multiplicities, v_multiplicities, u_axis.degree, v_axis.degree
    )


def _knots(axis: Axis) -> tuple[Array1_double, Array1_int]:
    """The distinct knots and their multiplicities, as OpenCASCADE takes them."""
    distinct, multiplicities = np.unique(axis.knots, return_counts=True)
    return _array(Array1_double, distinct.tolist()), _array(Array1_int, multiplicities.tolist())


def _array(kind: type, values: list) -> Any:
    """The values as an OpenCASCADE array of this kind, indexed from 1."""
    array = kind(1, len(values))
    for index, value in enumerate(values, start=1):
        array.SetValue(index, value)
    return array
