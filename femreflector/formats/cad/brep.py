"""A mirror or a lens as a shape of OpenCASCADE, and back. Shapes are in millimetres.

An optical face, its four walls and the plane that they stand on share their edges by construction.
So no Boolean operation meets that face, however fine it is.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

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
from scipy.interpolate import make_interp_spline

from femreflector.cad.part import Part
from femreflector.cad.solid import Solid
from femreflector.geometry import polygons
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.spline_mirror import SplineMirror
from femreflector.geometry.splines import Axis, Spline

Shape = Any
Curve = tuple[Axis, np.ndarray]  # with its control points, in two or three dimensions
Side = tuple[TopoDS_Edge, Curve, int]

WALLS = 4
PRECISION = 1e-7  # OpenCASCADE's own, in millimetres


def make_shape(body: Solid | Part, millimetres: float) -> Shape:
    """One solid. `millimetres` is the length of the problem's unit."""
    if isinstance(body, Solid):
        boss = _Boss(body, millimetres)
        return _solid([boss.optical, *boss.walls, boss.back()])
    faces = _parts(_blank(body, millimetres), TopAbs_FACE)
    for boss in (_Boss(each, millimetres) for each in body.bosses):
        land = min(faces, key=boss.distance_from)
        faces = [face for face in faces if face is not land]
        faces += [boss.optical, *boss.walls, boss.pierced(land)]
    return _solid(faces)


def make_faces(solids: Sequence[Solid], millimetres: float) -> Shape:
    """The optical faces alone."""
    faces = [_Boss(solid, millimetres).optical for solid in solids]
    builder = BRep_Builder()
    builder.MakeCompound(compound := TopoDS_Compound())
    for face in faces:
        builder.Add(compound, face)
    return compound if len(faces) > 1 else faces[0]


class _Boss:
    """An optical face, and the walls from its edge to the plane of its back."""

    def __init__(self, solid: Solid, millimetres: float) -> None:
        face = solid.face
        frame = solid.frame
        spline = Spline(face.spline.axes, face.spline.coefficients * millimetres)
        traces, rims, gap = _rim(face, spline)
        self.builder = builder = _Builder(max(2 * gap, PRECISION))
        upper = builder.ring(rims)
        border = [(edge, trace, 1) for edge, trace in zip(upper, traces, strict=True)]
        self.optical = builder.face(spline, border)

        self.axes = frame.axes
        self.origin = (frame.origin + solid.back * frame.axes[2]) * millimetres
        self.feet = [
            (axis, millimetres * frame.to_global(solid.feet(frame.to_local(rim / millimetres))))
            for axis, rim in rims
        ]
        self.lower = builder.ring(self.feet)
        self.walls = []
        walls = [(axis, foot, rim) for (axis, foot), (_, rim) in zip(self.feet, rims, strict=True)]
        posts = [builder.edge(_line(foot[0], rim[0])) for _, foot, rim in walls]
        for k, (axis, foot, rim) in enumerate(walls):
            sides = [
                (self.lower[k], _line([0, 0], [1, 0]), 1),
                (posts[(k + 1) % WALLS], _line([1, 0], [1, 1]), 1),
                (upper[k], _line([0, 1], [1, 1]), -1),
                (posts[k], _line([0, 0], [0, 1]), -1),
            ]
            self.walls.append(builder.face(Spline((axis, _UNIT), np.stack([foot, rim], 1)), sides))

    def back(self) -> Shape:
        # Seen from behind, the plane's second axis is −y, and the outline runs the other way.
        x, _, z = self.axes
        origin = self.origin
        plane = Geom_Plane(gp_Ax3(gp_Pnt(*origin), gp_Dir(*-z), gp_Dir(*x)))
        flat = [(axis, (foot - origin) @ self.axes[:2].T * [1, -1]) for axis, foot in self.feet]
        sides = [(self.lower[k], flat[k], -1) for k in reversed(range(WALLS))]
        return self.builder.face(plane, sides)

    def distance_from(self, face: Shape) -> float:
        """How far the feet lie from a face's plane."""
        surface = BRepAdaptor_Surface(TopoDS.Face(face))
        if surface.GetType() != GeomAbs_Plane:
            return np.inf
        return sum(surface.Plane().Distance(gp_Pnt(*foot[0])) for _, foot in self.feet)

    def pierced(self, land: Shape) -> Shape:
        """The flat face of a blank that this stands on, with a hole for it."""
        builder = self.builder.builder
        face = land.EmptyCopied()
        builder.MakeWire(hole := TopoDS_Wire())
        for edge in reversed(self.lower):
            builder.Add(hole, edge.Reversed())
        hole.Closed(True)
        for wire in (*_parts(land, TopAbs_WIRE), hole):
            builder.Add(face, wire)
        return face


def _blank(part: Part, millimetres: float) -> Shape:
    blank = part.blank
    frame = part.frame

    def point(place: complex) -> gp_Pnt:
        return gp_Pnt(*millimetres * frame.to_global(np.array([place.real, place.imag, 0])))

    corners = [point(corner) for corner in blank.corners]
    wire = BRepBuilderAPI_MakeWire()
    for start, end in pairwise(corners):
        wire.Add(BRepBuilderAPI_MakeEdge(start, end).Edge())
    closing = [corners[-1], corners[0]]
    if blank.is_round:
        closing = [
            GC_MakeArcOfCircle(closing[0], point(0.5j * blank.size.imag), closing[1]).Value()
        ]
    wire.Add(BRepBuilderAPI_MakeEdge(*closing).Edge())
    up = gp_Vec(*millimetres * blank.thickness * frame.axes[2])
    shape = BRepPrimAPI_MakePrism(
        BRepBuilderAPI_MakeFace(wire.Wire(), True).Face(), up, True
    ).Shape()
    for hole in blank.holes:
        sizes = millimetres * hole.diameter / 2, millimetres * hole.depth
        drill = BRepPrimAPI_MakeCylinder(gp_Ax2(point(hole.place), gp_Dir(up)), *sizes)
        shape = BRepAlgoAPI_Cut(shape, drill.Shape()).Shape()
    return shape


def read_shape(shape: Shape, millimetres: float, bare_face: bool) -> list[SplineMirror]:
    """The optical faces, in the problem's unit and with their normals pointing outwards.

    There are none if the shape is not valid, or if it is not one solid and should be.
    """
    if len(_parts(shape, TopAbs_SOLID)) != 1 - bare_face or not BRepCheck_Analyzer(shape).IsValid():
        return []
    return [
        _read_face(face, surface, millimetres)
        for face in map(TopoDS.Face, _parts(shape, TopAbs_FACE))
        if isinstance(surface := BRep_Tool.Surface_s(face), Geom_BSplineSurface)
        and surface.VDegree() > 1
    ]


def _read_face(face: TopoDS_Face, surface: Geom_BSplineSurface, millimetres: float) -> SplineMirror:
    rows = range(1, surface.NbUPoles() + 1)
    columns = range(1, surface.NbVPoles() + 1)
    poles = np.array([[surface.Pole(i, j).Coord() for j in columns] for i in rows])
    u = Axis(np.array(list(surface.UKnotSequence())), surface.UDegree())
    v = Axis(np.array(list(surface.VKnotSequence())), surface.VDegree())
    mirror = SplineMirror(Spline((u, v), poles / millimetres), _read_edge(face))
    return mirror.flipped() if face.Orientation() == TopAbs_REVERSED else mirror


def _read_edge(face: TopoDS_Face) -> np.ndarray:
    edges = BRepTools_WireExplorer(TopoDS.Wire(_parts(face, TopAbs_WIRE)[0]), face)
    points = []
    while edges.More():
        curve = BRepAdaptor_Curve2d(edges.Current(), face)
        steps = np.linspace(curve.FirstParameter(), curve.LastParameter(), 129)
        steps = steps[::-1] if edges.Current().Orientation() == TopAbs_REVERSED else steps
        points += [complex(*curve.Value(step).Coord()) for step in steps[:-1]]
        edges.Next()
    return np.array(points if polygons.area(np.array(points)) > 0 else points[::-1])


def _parts(shape: Shape, kind: Any) -> list[Shape]:
    explorer = TopExp_Explorer(shape, kind)
    found = []
    while explorer.More():
        found.append(explorer.Current())
        explorer.Next()
    return found


_UNIT = Axis.on(np.array([0.0, 1.0]), 1)


def _line(start: Any, end: Any) -> Curve:
    return _UNIT, np.array([start, end], dtype=float)


def _rim(face: SplineMirror, spline: Spline) -> tuple[list[Curve], list[Curve], float]:
    """The edge's pieces, each over [0, 1], in the parameters and in space; and their distance."""
    breaks = face.trim.t[3:-3]
    size = np.ptp(spline(face.edge), axis=0).max()
    traces = []
    rims = []
    gaps = []
    for start, end in pairwise(np.linspace(0, len(breaks) - 1, WALLS + 1).astype(int)):
        first = breaks[start]
        length = breaks[end] - breaks[start]
        axis = Axis.on((breaks[start : end + 1] - first) / length, 3)
        at = axis.greville
        trace = make_interp_spline(at, face.trim(first + length * at), t=axis.knots)
        traces.append((axis, to_pairs(trace.c)))
        # Cut only the spans in which the curve in space strays from the surface.
        for _ in range(12):
            at = axis.greville
            probes = axis.cells(4)[0]
            rim = make_interp_spline(at, spline(trace(at)), t=axis.knots)
            gap = np.linalg.norm(rim(probes) - spline(trace(probes)), axis=1).reshape(-1, 4)
            if not (strays := gap.max(axis=1) > max(PRECISION / 2, 1e-7 * size)).any():
                break
            axis = Axis(np.sort(np.r_[axis.knots, axis.cells(1)[0][strays]]), 3)
        rims.append((Axis(rim.t, 3), rim.c))
        gaps.append(gap.max())
    return traces, rims, float(max(gaps))


class _Builder:
    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.builder = BRep_Builder()
        self.vertices: list[tuple[np.ndarray, TopoDS_Vertex]] = []

    def vertex(self, point: np.ndarray) -> TopoDS_Vertex:
        for known, vertex in self.vertices:
            if np.linalg.norm(known - point) <= self.tolerance:
                return vertex
        self.builder.MakeVertex(vertex := TopoDS_Vertex(), gp_Pnt(*point), self.tolerance)
        self.vertices.append((point, vertex))
        return vertex

    def edge(self, curve: Curve) -> TopoDS_Edge:
        axis, points = curve
        poles = _array(Array1_gp_Pnt, [gp_Pnt(*point) for point in points.tolist()])
        geometry = Geom_BSplineCurve(poles, *_knots(axis), axis.degree)
        self.builder.MakeEdge(edge := TopoDS_Edge(), geometry, self.tolerance)
        self.builder.Add(edge, self.vertex(points[0]).Oriented(TopAbs_FORWARD))
        self.builder.Add(edge, self.vertex(points[-1]).Oriented(TopAbs_REVERSED))
        return edge

    def ring(self, curves: list[Curve]) -> list[TopoDS_Edge]:
        return [self.edge(curve) for curve in curves]

    def face(self, surface: Spline | Geom_Plane, sides: list[Side]) -> Shape:
        """Each side is an edge, its curve in the surface's parameters, and +1 or −1 for its way."""
        geometry = _surface(surface) if isinstance(surface, Spline) else surface
        self.builder.MakeFace(face := TopoDS_Face(), geometry, PRECISION)
        self.builder.MakeWire(wire := TopoDS_Wire())
        for edge, (axis, points), way in sides:
            poles = _array(Array1_gp_Pnt2d, [gp_Pnt2d(*point) for point in points.tolist()])
            trace = Geom2d_BSplineCurve(poles, *_knots(axis), axis.degree)
            self.builder.UpdateEdge(edge, trace, face, self.tolerance)
            self.builder.Add(wire, edge if way > 0 else edge.Reversed())
        wire.Closed(True)
        self.builder.Add(face, wire)
        return face


def _solid(faces: list[Shape]) -> Shape:
    builder = BRep_Builder()
    builder.MakeShell(shell := TopoDS_Shell())
    for face in faces:
        builder.Add(shell, face)
    shell.Closed(True)
    builder.MakeSolid(solid := TopoDS_Solid())
    builder.Add(solid, shell)
    return solid


def _surface(spline: Spline) -> Geom_BSplineSurface:
    first, second = spline.axes
    poles = Array2_gp_Pnt(1, first.size, 1, second.size)
    for i, row in enumerate(spline.coefficients.tolist(), 1):
        for j, point in enumerate(row, 1):
            poles.SetValue(i, j, gp_Pnt(*point))
    u, u_counts = _knots(first)
    v, v_counts = _knots(second)
    return Geom_BSplineSurface(poles, u, v, u_counts, v_counts, first.degree, second.degree)


def _knots(axis: Axis) -> tuple[Array1_double, Array1_int]:
    breaks, counts = np.unique(axis.knots, return_counts=True)
    return _array(Array1_double, breaks.tolist()), _array(Array1_int, counts.tolist())


def _array(kind: type, values: list) -> Any:
    array = kind(1, len(values))
    for index, value in enumerate(values, 1):
        array.SetValue(index, value)
    return array
