from dataclasses import replace

import numpy as np
import pytest

import femreflector as fr

X = np.random.default_rng(0).uniform(-0.07, 0.07, (4, 5, 2))


@pytest.fixture(scope="module", params=["source", "target"])
def design(request):
    return fr.solve(fr.example("uniform_skew"), side=request.param)


def test_the_map_and_its_inverse_agree(design):
    assert design.rays_to(design.map(X)).x == pytest.approx(X, abs=1e-10)


def test_the_normals_are_square_to_the_surfaces(design):
    rays = design.rays(X)
    for step in 1e-5 * np.eye(2):
        ahead, behind = design.rays(X + step), design.rays(X - step)
        for name in "first", "second":
            tangent = getattr(ahead, name) - getattr(behind, name)
            rise = (tangent * getattr(rays, f"{name}_normal")).sum(axis=-1)
            assert (abs(rise) < 2e-5 * np.linalg.norm(tangent, axis=-1)).all()


def test_moving_a_mirror_equals_solving_again(design):
    moved = design.moved(first_mirror_distance=4)
    layout = replace(design.problem.layout, first_mirror_distance=4, second_mirror_distance=None)
    again = fr.solve(replace(design.problem, layout=layout))
    assert moved.map_field is design.map_field
    assert moved.rays([0, 0]).u == pytest.approx(4)
    assert moved.rays(X).second == pytest.approx(again.rays(X).second, abs=1e-5)


def test_a_move_out_of_reach_and_a_point_outside_are_refused(design):
    with pytest.raises(fr.InputError, match="second_mirror_distance"):
        design.moved(second_mirror_distance=11.5)
    with pytest.raises(fr.InputError, match="outside"):
        design.map([0.3, 0])


def test_the_meshes_lie_on_the_surfaces_and_face_the_light(design):
    first, second = design.mirrors
    s = first.points / np.linalg.norm(first.points, axis=1, keepdims=True)
    rays = design.rays(s[:, :2] / (1 + s[:, 2:]))
    assert first.points == pytest.approx(rays.first, abs=1e-9)
    assert second.points == pytest.approx(rays.second, abs=1e-8)
    for mirror in first, second:
        a, b, c = mirror.points[mirror.triangles].transpose(1, 0, 2)
        assert ((np.cross(b - a, c - a) * mirror.normals[mirror.triangles[:, 0]]).sum(1) > 0).all()


def test_the_scikit_fem_basis_holds_the_map(design):
    nodes = design.basis.doflocs.T[:30]
    values = design.coefficients[:30]
    beta = design.problem.layout.reduced_path_length
    found = design.map(nodes) / beta if design.side == "source" else design.rays_to(beta * nodes).x
    assert found @ [1, 1j] == pytest.approx(values)


def test_every_public_name_can_be_imported():
    assert all(callable(getattr(fr, name)) for name in fr.__all__)


@pytest.mark.parametrize(("tolerance", "status"), [(None, "good"), (0.002, "unfit")])
def test_meshes_that_end_at_their_limit_say_so(monkeypatch, tmp_path, tolerance, status):
    monkeypatch.setattr("femreflector.design.tessellation.MOST_TRIANGLES", 4000)
    design = fr.solve(fr.example("uniform_folded"), tolerance=tolerance)
    with pytest.warns(fr.DesignWarning, match="too few"):
        assert fr.export(design, tmp_path, trace=False)["status"] == status
