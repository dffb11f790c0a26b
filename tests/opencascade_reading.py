"""What OpenCASCADE alone finds in a STEP or IGES file, in millimetres."""

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepGProp import BRepGProp, BRepGProp_Face
from OCP.Geom import Geom_BSplineSurface
from OCP.gp import gp_Dir, gp_Lin, gp_Pnt, gp_Pnt2d, gp_Vec
from OCP.GProp import GProp_GProps
from OCP.IGESControl import IGESControl_Reader
from OCP.IntCurvesFace import IntCurvesFace_ShapeIntersector
from OCP.IntTools import IntTools_FClass2d
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_FACE, TopAbs_OUT, TopAbs_SOLID, TopAbs_VERTEX
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS

import femreflector as fr


def read(path):
    reader = STEPControl_Reader() if path.suffix == ".step" else IGESControl_Reader()
    reader.ReadFile(str(path))
    reader.TransferRoots()
    return reader.OneShape()


def parts(shape, kind):
    explorer = TopExp_Explorer(shape, kind)
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def census(shape):
    return {
        "valid": BRepCheck_Analyzer(shape).IsValid(),
        "solids": len(list(parts(shape, TopAbs_SOLID))),
        "faces": len(list(parts(shape, TopAbs_FACE))),
    }


def vertices(shape):
    return np.array(
        [BRep_Tool.Pnt_s(TopoDS.Vertex(v)).Coord() for v in parts(shape, TopAbs_VERTEX)]
    )


def volume(shape):
    BRepGProp.VolumeProperties_s(shape, properties := GProp_GProps())
    return properties.Mass()


def hits_along(shape, start, direction):
    """The distances to all faces on a ray, in order."""
    hits = IntCurvesFace_ShapeIntersector()
    hits.Load(shape, 1e-9)
    hits.Perform(gp_Lin(gp_Pnt(*start), gp_Dir(*direction)), 0, 1e12)
    return sorted(hits.WParameter(k + 1) for k in range(hits.NbPnt()))


def distance_along(shape, direction):
    """From the origin to the first face on a ray."""
    return hits_along(shape, (0, 0, 0), direction)[0]


def freeform_faces(shape):
    return [
        face
        for face in map(TopoDS.Face, parts(shape, TopAbs_FACE))
        if isinstance(surface := BRep_Tool.Surface_s(face), Geom_BSplineSurface)
        and min(surface.UDegree(), surface.VDegree()) > 1
        and not (surface.IsURational() or surface.IsVRational())
    ]


def optical_face(shape, count, number=0):
    """The trimmed face on count × count points, with the outward normals of the solid."""
    face = freeform_faces(shape)[number]
    u0, u1, v0, v1 = BRep_Tool.Surface_s(face).Bounds()
    geometry, trim = BRepGProp_Face(face), IntTools_FClass2d(face, 1e-9)
    point, normal, rows = gp_Pnt(), gp_Vec(), []
    for u in np.linspace(u0, u1, count).tolist():
        for v in np.linspace(v0, v1, count).tolist():
            geometry.Normal(u, v, point, normal)
            inside = trim.Perform(gp_Pnt2d(u, v)) != TopAbs_OUT
            rows.append((*point.Coord(), *normal.Normalized().Coord(), inside))
    table, index = np.array(rows), np.arange(count**2).reshape(count, count)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    triangles = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    return fr.Mirror(table[:, :3], table[:, 3:6], triangles[table[triangles, 6].all(axis=1)])
