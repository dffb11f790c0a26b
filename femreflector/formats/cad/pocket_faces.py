"""The faces of a lens's pocket in OpenCASCADE, as true planes, spheres and cones."""

import numpy as np
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.BRepBuilderAPI import (
    BRepBuilderAPI_MakeEdge,
    BRepBuilderAPI_MakeFace,
    BRepBuilderAPI_MakeWire,
)
from OCP.BRepPrimAPI import BRepPrimAPI_MakeRevol
from OCP.GC import GC_MakeArcOfCircle
from OCP.GeomAbs import GeomAbs_Plane, GeomAbs_Sphere
from OCP.gp import gp_Ax1, gp_Dir, gp_Pnt
from OCP.TopoDS import TopoDS, TopoDS_Shape

from femreflector.cad.pocket import Pocket
from femreflector.geometry.frames import Frame

ON_SURFACE = 1e-6  # mm: a point that is nearer than this lies on a surface


def pocket_solid(pocket: Pocket, frame: Frame, millimetres: float) -> TopoDS_Shape:
    """The air in the pocket, by turning its profile about the z axis of the datum frame."""

    def point(place: complex) -> gp_Pnt:
        return gp_Pnt(*millimetres * frame.to_global(np.array([place.real, 0, place.imag])))

    profile = BRepBuilderAPI_MakeWire()
    apex = point(pocket.apex)
    edge = point(pocket.edge)
    if pocket.is_domed:
        half_way = point(complex(pocket.on_ceiling(np.array(0.5))))
        profile.Add(
            BRepBuilderAPI_MakeEdge(GC_MakeArcOfCircle(apex, half_way, edge).Value()).Edge()
        )
    else:
        profile.Add(BRepBuilderAPI_MakeEdge(apex, edge).Edge())
    if pocket.shoulder:
        profile.Add(BRepBuilderAPI_MakeEdge(edge, point(pocket.mouth)).Edge())
    profile.Add(BRepBuilderAPI_MakeEdge(point(pocket.mouth), point(0j)).Edge())
    profile.Add(BRepBuilderAPI_MakeEdge(point(0j), apex).Edge())

    only_plane = True
    section = BRepBuilderAPI_MakeFace(profile.Wire(), only_plane).Face()
    return BRepPrimAPI_MakeRevol(section, gp_Ax1(point(0j), gp_Dir(*frame.axes[2]))).Shape()


def lies_on(face: TopoDS_Shape, points: np.ndarray) -> bool:
    """Whether the face is part of a plane or a sphere through these points, in millimetres."""
    surface = BRepAdaptor_Surface(TopoDS.Face(face))
    if surface.GetType() == GeomAbs_Plane:
        *normal, constant = surface.Plane().Coefficients()
        distances = points @ normal + constant
    elif surface.GetType() == GeomAbs_Sphere:
        sphere = surface.Sphere()
        distances = np.linalg.norm(points - sphere.Location().Coord(), axis=1) - sphere.Radius()
    else:
        return False
    return bool(abs(distances).max() < ON_SURFACE)
