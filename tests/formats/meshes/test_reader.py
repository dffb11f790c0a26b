import base64
import random
import subprocess
import sys
import zlib
from pathlib import Path

import meshio
import numpy as np
import pytest

import femreflector as fr
from femreflector.geometry import polygons
from femreflector.solver import source_mesh as triangulation

MESHES = Path(__file__).parents[3] / "meshes"


def grid(cells=5):
    """A square of side 0.5 about the origin; triangles 2k and 2k + 1 fill cell k."""
    line = np.linspace(-0.25, 0.25, cells + 1)
    points = np.array([(x, y, 0) for y in line for x in line])
    corners = np.arange(len(points)).reshape(cells + 1, -1)[:-1, :-1].reshape(-1, 1)
    return points, (corners + np.array([0, 1, cells + 2, 0, cells + 2, cells + 1])).reshape(-1, 3)


def area(mesh):
    return polygons.area(mesh.outline.boundary(0))


@pytest.fixture
def read(tmp_path):
    def saved(points, triangles, kind="triangle", version="2.2", binary=False, others=()):
        cells = [*others, (kind, triangles)]
        tags = [np.ones(len(block), int) for _, block in cells]
        mesh = meshio.Mesh(points, cells, {}, {"gmsh:physical": tags, "gmsh:geometrical": tags})
        meshio.gmsh.write(tmp_path / "a.MSH", mesh, fmt_version=version, binary=binary)
        return fr.read_mesh(tmp_path / "a.MSH")

    return saved


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_linear_and_quadratic_triangles(read, version, binary):
    assert area(read(*grid(), version=version, binary=binary)) == pytest.approx(0.25)
    disc = meshio.gmsh.read(MESHES / "disc.msh")
    mesh = read(disc.points, disc.cells[0].data, "triangle6", version, binary)
    assert abs(mesh.outline.boundary(0)) == pytest.approx(np.tan(np.radians(15)), rel=1e-5)


def test_spare_points_other_cells_repeats_and_mixed_winding(read):
    points, triangles = grid()
    triangles[::3] = triangles[::3, ::-1]
    others = [("vertex", np.array([[0]])), ("line", np.array([[1, 2]]))]
    mesh = read(np.r_[[[9, 9, 9]], points], np.r_[triangles, triangles[:4]] + 1, others=others)
    assert (len(mesh.points), len(mesh.triangles), area(mesh)) == (36, 50, pytest.approx(0.25))


def test_a_file_in_which_only_some_elements_have_a_physical_group(tmp_path):
    text = (
        '$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n2 1 "Fläche"\n$EndPhysicalNames\n'
        "$Entities\n0 1 1 0\n1 0 0 0 1 1 0 0 0\n1 0 0 0 1 1 0 1 1 0\n$EndEntities\n"
        "$Nodes\n1 3 1 3\n2 1 0 3\n1\n2\n3\n-.1 -.1 0\n.3 -.1 0\n-.1 .3 0\n$EndNodes\n"
        "$Elements\n2 2 1 2\n1 1 1 1\n1 1 2\n2 1 2 1\n2 1 2 3\n$EndElements\n"
    )
    (tmp_path / "a.msh").write_text(text, "cp1252", newline="\r\n")
    assert area(fr.read_mesh(tmp_path / "a.msh")) == pytest.approx(0.08)


def moved(index, to):
    points, triangles = grid()
    points[index] = to
    return points, triangles


def without(*cells):
    points, triangles = grid()
    return points, np.delete(triangles.reshape(-1, 6), cells, axis=0).reshape(-1, 3)


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (moved(14, (0.12, 0.03, 0)), "folded"),
        (moved(14, (-0.05, -0.05, 0.1)), "not flat"),
        (moved(14, (np.nan, 0, 0)), "finite"),
        (moved(14, (0.05, -0.1, 0)), "no area"),
        (without(6), "a hole at"),
        (without(0, 6), "touches itself"),
        (without(1, 6, 11, 16, 21), "2 separate pieces"),
        ((grid()[0] * 1e200, grid()[1]), "finite and below"),
        ((grid()[0], np.array([[0, 5, 35, 30]]), "quad"), "holds quad elements"),
        ((grid()[0], np.array([[0, 5]]), "line"), "holds no elements"),
    ],
)
def test_bad_meshes(read, mesh, message):
    with pytest.raises(fr.InputError, match=rf"a\.MSH: .*{message}"):
        read(*mesh)


def test_the_mesh_of_an_optical_problem_must_surround_the_axis(read):
    mesh = read(grid()[0] + [0.3, 0, 0], grid()[1])
    with pytest.raises(fr.InputError, match="surround x = 0"):
        fr.solve(fr.example("uniform_skew"), mesh=mesh)


def test_a_folded_quadratic_triangle(read):
    points = np.array([[-1, -1], [3, -1], [-1, 3], [1, 1.5], [1, 1], [-1, 1]]) / 10
    with pytest.raises(fr.InputError, match="folded"):
        read(np.c_[points, np.zeros(6)], np.arange(6)[None], "triangle6")


def test_a_mesh_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(triangulation, "MAX_NODES", 20)
    with pytest.raises(fr.InputError, match="limit of 20 nodes"):
        read(*grid())


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_a_cut_off_file_is_refused_and_nothing_is_printed(read, tmp_path, capfd, version, binary):
    read(*grid(), version=version, binary=binary)
    data = (tmp_path / "a.MSH").read_bytes()
    capfd.readouterr()
    for length in random.Random(1).sample(range(len(data) - 1), 30):
        (tmp_path / "a.MSH").write_bytes(data[:length])
        with pytest.raises(fr.InputError, match=r"a\.MSH: "):
            fr.read_mesh(tmp_path / "a.MSH")
    assert capfd.readouterr() == ("", "")


def test_the_bundled_meshes_and_their_script(tmp_path):
    subprocess.run([sys.executable, MESHES / "make_meshes.py", tmp_path], check=True)
    for name, half_angles in {"disc": (30, 30), "ellipse": (30, 15), "graded": (30, 30)}.items():
        exact = np.pi * np.tan(np.radians(half_angles) / 2).prod()
        for folder in (MESHES, tmp_path):
            assert area(fr.read_mesh(folder / f"{name}.msh")) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("encoding", ["base64", "raw"])
def test_a_vtu_file_with_appended_arrays(tmp_path, encoding, compressed):
    points, triangles = grid()
    arrays = {"Points": points, "connectivity": triangles, "offsets": 3 * np.arange(1, 51)}
    encode, tail, tags = base64.b64encode if encoding == "base64" else bytes, b"", []
    for name, array in (arrays | {"types": np.full(50, 5)}).items():
        kind = 'type="Float64" NumberOfComponents="3"' if name == "Points" else 'type="Int64"'
        tags.append(f'<DataArray {kind} Name="{name}" format="appended" offset="{len(tail)}  "/>')
        data = zlib.compress(array.tobytes()) if compressed else array.tobytes()
        sizes = [1, array.nbytes, array.nbytes, len(data)] if compressed else [len(data)]
        tail += encode(np.array(sizes, "<u4").tobytes()) + encode(data)
    compressor = 'compressor="vtkZLibDataCompressor"' * compressed
    head = (
        f'<VTKFile type="UnstructuredGrid" byte_order="LittleEndian" {compressor}>'
        f'<UnstructuredGrid><Piece NumberOfPoints="36" NumberOfCells="50"><Points>{tags[0]}'
        f"</Points><Cells>{''.join(tags[1:])}</Cells></Piece></UnstructuredGrid>"
        f'<AppendedData encoding="{encoding}">\n _'
    )
    (tmp_path / "a.vtu").write_bytes(head.encode() + tail + b"\n</AppendedData></VTKFile>")
    assert area(fr.read_mesh(tmp_path / "a.vtu")) == pytest.approx(0.25)


def test_parametric_nodes_are_named(tmp_path):
    nodes = "$Nodes\n1 1 1 1\n1 1 1 1\n1\n0 0 0 0.5\n$EndNodes\n$Elements\n0 0 0 0\n$EndElements\n"
    (tmp_path / "a.msh").write_text("$MeshFormat\n4.1 0 8\n$EndMeshFormat\n" + nodes)
    with pytest.raises(fr.InputError, match="SaveParametric = 0"):
        fr.read_mesh(tmp_path / "a.msh")
