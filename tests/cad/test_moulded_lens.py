"""The solid of a lens with one freeform face, and the files of a single mirror."""

from dataclasses import replace

import numpy as np
import pytest
from one_face_cases import SYSTEMS, wall

import femreflector as fr
from femreflector.cad.pocket import Pocket, revolved
from femreflector.cad.sizing import size_bodies
from femreflector.cad.solid import is_watertight
from femreflector.pipeline import design_for

pytestmark = pytest.mark.filterwarnings("ignore::femreflector.errors.DesignWarning")

ROUGH = fr.SolverSettings(mesh_size=0.2, degree=3, tolerance=0.01)


def volume_of(corners):
    return np.linalg.det(corners).sum() / 6


@pytest.mark.parametrize("is_domed", [True, False])
def test_a_pocket_has_the_volume_of_its_shape(is_domed):
    pocket = Pocket(radius=3, shoulder=2, is_domed=is_domed)
    mouth = 3 + 2 * np.tan(np.radians(3))
    frustum = np.pi * 2 / 3 * (9 + 3 * mouth + mouth**2)
    expected = frustum + is_domed * 2 / 3 * np.pi * 27
    # Its faces point into the air, and its open mouth lies in a plane through the origin.
    assert -volume_of(revolved(pocket.profile, 200)) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("problem", "base", "kind"),
    [
        (wall(distance=4, thickness=6), 0, "Sphere"),
        pytest.param(SYSTEMS["point, flat"], 0, "Plane", marks=pytest.mark.long),
        pytest.param(SYSTEMS["beam, flat"], 4, "Plane", marks=pytest.mark.long),
        pytest.param(SYSTEMS["beam, dome"], 0, "Sphere", marks=pytest.mark.long),
    ],
)
def test_a_lens_is_one_valid_solid_on_a_base(problem, base, kind):
    pytest.importorskip("OCP")
    from OCP.BRepAdaptor import BRepAdaptor_Surface
    from OCP.BRepCheck import BRepCheck_Analyzer
    from OCP.BRepGProp import BRepGProp
    from OCP.GProp import GProp_GProps
    from OCP.TopAbs import TopAbs_FACE
    from OCP.TopoDS import TopoDS

    from femreflector.formats.cad import brep

    design = design_for(replace(problem, solver=ROUGH))
    (part,) = size_bodies(design, margin=None, thickness=None).parts
    mesh = part.mesh(100)
    corners = mesh.points[mesh.triangles]
    assert is_watertight(corners)
    assert mesh.points[:, 2].min() == pytest.approx(base)

    shape = brep.make_shape(part, millimetres=1)
    assert BRepCheck_Analyzer(shape).IsValid()
    properties = GProp_GProps()
    BRepGProp.VolumeProperties_s(shape, properties)
    assert properties.Mass() == pytest.approx(volume_of(corners), rel=0.01)

    faces = [TopoDS.Face(face) for face in brep._subshapes(shape, TopAbs_FACE)]
    assert f"GeomAbs_{kind}" in {BRepAdaptor_Surface(face).GetType().name for face in faces}
    entry = design.made.coarse[0].points
    assert brep.holds_plane_or_sphere(shape, entry, millimetres=1)
    assert not brep.holds_plane_or_sphere(shape, np.add(entry, [0, 0, 1e-4]), millimetres=1)


def test_an_undercut_gets_a_warning_and_has_no_sag(tmp_path):
    design = design_for(replace(wall(distance=4, thickness=6), solver=ROUGH))
    report = fr.export(design, tmp_path, trace=False)

    # The ray at 60° goes to the long side of the wall, and the normal there lies along n d − t.
    rim = design.rays([0, np.tan(np.pi / 6)]).second
    t = np.array([500, 1000]) - rim[1:]
    normal = 1.4906 * np.array([np.sin(np.pi / 3), 0.5]) - t / np.linalg.norm(t)
    undercut = np.degrees(np.arctan2(*normal)) - 90
    (warning,) = [text for text in report["warnings"] if "undercut" in text]
    assert float(warning.split("undercut of ")[1].split("°")[0]) == pytest.approx(undercut, abs=0.2)

    with pytest.raises(fr.InputError, match=r"not a height over any plane.*step, iges or part"):
        fr.export(design, tmp_path, "zemax", trace=False)


@pytest.mark.long
@pytest.mark.parametrize("name", ["point, mirror", "beam, flat"])
def test_every_format_holds_the_design(name, tmp_path):
    pytest.importorskip("OCP")
    design = design_for(SYSTEMS[name])
    report = fr.export(design, tmp_path, "step,iges,part,zemax,xyz,pdf,ies")
    assert report["status"] == "good"
    for key in ("step", "iges", "part", "zemax", "xyz"):
        assert report["exports"][key]["misplaced"] < 0.006
    assert report["delivered"]["divergence"] is None
    assert report["trace"]["tilt"] is None
    assert (tmp_path / "reflector1.vtu").exists() == (design.problem.lens is None)
    assert not (tmp_path / "reflector2.vtu").exists()
    assert "ivergence" not in (tmp_path / "report.html").read_text("utf-8").split("<script")[0]
