"""Each mesh format, read back by its own definition and held against a known sphere."""

import meshio
import numpy as np
import pytest

from femreflector.formats.meshes.writer import write_mesh
from femreflector.geometry.surface_mesh import Mirror

CENTRE, RADIUS = np.array([1 / 3, -2.0, 7.0]), 5.0


@pytest.fixture(scope="module")
def cap():
    x, y = np.mgrid[0:0.4:5j, -0.1:0.3:5j].reshape(2, -1)
    normals = np.c_[x, y, np.sqrt(1 - x * x - y * y)]
    k = np.arange(25).reshape(5, 5)[:-1, :-1].ravel()
    triangles = np.r_[np.c_[k, k + 5, k + 6], np.c_[k, k + 6, k + 1]]
    return Mirror(CENTRE + RADIUS * normals, normals, triangles)


@pytest.mark.parametrize(
    ("name", "suffix", "keys"),
    [
        ("vtu", ".vtu", ["normal"]),
        ("gmsh", ".msh", ["normal"]),
        ("ply", ".ply", ["nx", "ny", "nz"]),
        ("obj", ".obj", ["obj:vn"]),
    ],
)
def test_points_and_normals_keep_double_precision(cap, tmp_path, capfd, name, suffix, keys):
    path = write_mesh(cap, tmp_path / "mirror", name)
    assert capfd.readouterr() == ("", "")
    assert path.suffix == suffix
    mesh = meshio.read(path, name)
    normals = np.column_stack([mesh.point_data[key] for key in keys])
    assert np.array_equal(mesh.points, cap.points)
    assert np.array_equal(mesh.cells_dict["triangle"], cap.triangles)
    assert normals == pytest.approx((mesh.points - CENTRE) / RADIUS, abs=1e-15)


def test_vtu_marks_the_array_as_its_normals(cap, tmp_path):
    from xml.etree import ElementTree

    data = ElementTree.parse(write_mesh(cap, tmp_path / "m", "vtu")).find(".//PointData")
    assert data.get("Normals") == data.find("DataArray").get("Name") == "normal"


def test_obj_faces_refer_to_their_normals(cap, tmp_path):
    lines = write_mesh(cap, tmp_path / "m", "obj").read_text().splitlines()
    faces = [[word.split("/") for word in line.split()[1:]] for line in lines if line[0] == "f"]
    assert faces == [[[str(k + 1), "", str(k + 1)] for k in face] for face in cap.triangles]


def test_stl_facets_face_the_light(cap, tmp_path):
    record = [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")]
    facets = np.frombuffer(write_mesh(cap, tmp_path / "m", "stl").read_bytes()[84:], record)
    a, b, c = facets["corners"].swapaxes(0, 1)
    assert facets["normal"] == pytest.approx(((a + b + c) / 3 - CENTRE) / RADIUS, abs=5e-3)
    assert ((np.cross(b - a, c - a) * facets["normal"]).sum(axis=1) > 0).all()
