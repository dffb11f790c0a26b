"""Each system's closed forms, against differences and against the laws of its rays."""

from dataclasses import replace

import numpy as np
import pytest

import femreflector as fr

POINT, BEAM = fr.Lambertian(half_angle=20), fr.Beam(diameter=3, aperture=4)
FOLD = {"azimuth": 25, "target_distance": 30, "reduced_path_length": 20, "first_mirror_distance": 9}
TARGET, STEP = fr.Target(fr.Disc(3, (-1, 0.5))), 1e-6
LENS = (
    fr.Layout(polar_angle=8, azimuth=25, target_distance=30),
    fr.Lens(index=1.7, distance=6, thickness=14),
)
ASIDE = fr.Target(fr.Disc(3, (-9, 7)))
PROBLEMS = {
    "point, mirrors": fr.Problem(POINT, ASIDE, fr.Layout(polar_angle=70, **FOLD)),
    "beam, mirrors": fr.Problem(BEAM, ASIDE, fr.Layout(polar_angle=70, **FOLD)),
    "beam, periscope": fr.Problem(BEAM, ASIDE, fr.Layout(**FOLD)),
    "point, lens": fr.Problem(POINT, TARGET, LENS[0], lens=LENS[1]),
    "beam, lens": fr.Problem(BEAM, TARGET, LENS[0], lens=LENS[1]),
}


@pytest.fixture(params=PROBLEMS)
def rays(request):
    """A system, and x, z and u1 of some rays near its axial one."""
    system, (a, b, c) = PROBLEMS[request.param].system, np.random.default_rng(0).random((3, 20))
    turns = np.exp(2j * np.pi * b)
    x = system.equation.aperture.box[1].real * a * turns
    z = (system.equation.outline.origin + 2 * c * turns) / system.equation.scale
    return system, x, z, system.equation.anchor_potential(z.mean()) * (1 + 0.02 * c)


def side_of(rays, side):
    """A side's own points, their images, its potential, and the way back to x and z."""
    system, x, z, u1 = rays
    if side == "source":
        return x, z, u1, lambda own, image: (own, image)
    return z, x, system.equation.conjugate("source", x, z, u1), lambda own, image: (image, own)


def test_all_optical_paths_are_equal(rays):
    system, found = rays[0], rays[0].rays(*rays[1:])
    between = np.linalg.norm(found.second - found.first, axis=-1)
    assert found.u + system.index * between + found.w == pytest.approx(30 + system.equation.path)


def test_each_normal_turns_its_ray_by_the_law_of_its_face(rays):
    system, found = rays[0], rays[0].rays(*rays[1:])
    legs, indices = system.directions(found), (1, system.index, 1)
    for k, interface in enumerate(system.interfaces):
        normal = found.on(k)[1]
        before, after = (indices[j] * np.cross(legs[j], normal) for j in (k, k + 1))
        assert before == pytest.approx(after)
        assert ((legs[k] * normal).sum(axis=-1) < 0).all()
        assert interface.turned(legs[k], normal) == pytest.approx(legs[k + 1])


@pytest.mark.parametrize("side", ["source", "target"])
def test_the_gradient_keeps_the_other_face_where_it_is(rays, side):
    system, (own, image, v, ends) = rays[0], side_of(rays, side)
    gradient, other = (
        system.equation.gradient(side, *ends(own, image), v),
        ("target", "source")[side == "target"],
    )
    far = system.equation.conjugate(side, *ends(own, image), v)
    for d in STEP, 1j * STEP:
        ahead, behind = (
            system.equation.conjugate(other, *ends(own + e, image), far) for e in (d, -d)
        )
        assert (ahead - behind) / 2 == pytest.approx((np.conj(gradient) * d).real, abs=1e-13)
    assert system.equation.image(side, own, gradient, v) == pytest.approx(image)


@pytest.mark.parametrize("side", ["source", "target"])
def test_c_and_the_touching_hessian_are_the_derivatives_of_the_gradient(rays, side):
    system, (own, image, v, ends) = rays[0], side_of(rays, side)
    gradient = system.equation.gradient(side, *ends(own, image), v)
    a, b = system.equation.mixed_derivative(side, *ends(own, image), v)
    h11, h12, h22 = system.equation.supporting_hessian(side, own, gradient, v)
    for d, column in (1, h11 + 1j * h12), (1j, h12 + 1j * h22):
        moved = system.equation.gradient(side, *ends(own, image + STEP * d), v)
        wanted = a * d + (0 if b is None else b * np.conj(d))
        assert (moved - gradient) / STEP == pytest.approx(wanted, rel=1e-4)
        along = v + STEP * (np.conj(gradient) * d).real
        moved = system.equation.gradient(side, *ends(own + STEP * d, image), along)
        assert (moved - gradient) / STEP == pytest.approx(column, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("key", ["first_mirror_distance", "second_mirror_distance"])
@pytest.mark.parametrize("name", [name for name in PROBLEMS if "lens" not in name])
def test_the_axial_ray_has_the_anchored_distance(name, key):
    layout = replace(PROBLEMS[name].layout, **{"first_mirror_distance": None, key: 12})
    system, z = replace(PROBLEMS[name], layout=layout).system, np.array([-0.4 + 0.3j])
    found = system.rays(0 * z, z, np.array([system.equation.anchor_potential(z[0])]))
    assert (found.u if key.startswith("first") else found.w) == pytest.approx(12)
