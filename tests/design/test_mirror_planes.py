"""Mirror symmetry: where it is found, and that using it changes no light."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import femreflector as fr
from femreflector.correction.coating import solve_coated
from femreflector.correction.margin import with_margin
from femreflector.correction.tool import rounded
from femreflector.design.design import Design
from femreflector.design.face import shared_mirror_planes
from femreflector.geometry.curvature import smallest_concave_radius
from femreflector.problem.symmetry import NO_PLANES
from femreflector.waves.face_to_face import CROSS_TERM_ERROR
from femreflector.waves.mirrored import face_to_face_propagator
from femreflector.waves.samples import FaceSampler
from femreflector.waves.system_propagator import source_fields

DIODE = {"divergence": (9, 7), "half_angle": (8, 6.2), "wavelength": 10_600}


def folded(azimuth=0, polar_angle=30, center=(70, 0), profile=None, **source):
    layout = fr.Layout(
        polar_angle=polar_angle,
        azimuth=azimuth,
        target_distance=100,
        reduced_path_length=330,
        first_mirror_distance=80,
        branch="concave",
    )
    target = fr.Target(fr.Rectangle((16, 12), center=center), profile)
    return fr.Problem(fr.LaserDiode(**DIODE | source), target, layout)


def turned():
    """The plane reverses x1, but the second axis of the target."""
    return folded(azimuth=90)


def in_line():
    target = fr.Target(fr.Rectangle((16, 12)))
    lens = fr.Lens(index=2.4, distance=60, thickness=25)
    return fr.Problem(fr.LaserDiode(**DIODE), target, fr.Layout(target_distance=160), lens=lens)


@cache
def smooth(make):
    problem = make()
    solution = solve_coated(problem)
    return Design.of(problem, solution, with_margin(solution, spans=24, margin=1.0))


@pytest.mark.parametrize(
    ("problem", "on_source", "on_target"),
    [
        (folded(), (1,), (1,)),
        (turned(), (0,), (1,)),
        (in_line(), (0, 1), (0, 1)),
        (folded(polar_angle=180, center=(0, 70)), (0,), (0,)),
        (folded(polarization=90, profile=lambda y: 20 + y[..., 0]), (1,), (1,)),
        (folded(azimuth=10), (), ()),
        (folded(center=(70, 0.01)), (), ()),
        (folded(polarization=30), (), ()),
        (folded(profile=lambda y: 1000 + y[..., 1]), (), ()),
    ],
)
def test_a_plane_is_found_only_where_everything_has_it(problem, on_source, on_target):
    assert problem.mirror_planes == (on_source, on_target)


@pytest.mark.parametrize("make", [folded, turned, in_line])
def test_the_fit_of_one_part_is_the_fit_of_the_whole_face(make):
    def off_centre():
        problem = make()
        centre = np.add(problem.target.outline.center, 1e-4)
        return replace(problem, target=fr.Target(fr.Rectangle((16, 12), center=tuple(centre))))

    design = smooth(make)
    whole = smooth(off_centre)
    assert shared_mirror_planes(design.problem, design.faces) == design.problem.mirror_planes
    assert whole.problem.mirror_planes == NO_PLANES
    rays = design.solution.rays_from(0.5 * design.problem.aperture.boundary(12))
    for k, (face, whole_face) in enumerate(zip(design.faces, whole.faces, strict=True)):
        x = face.interface.chart.through(rays.on(k)[0])
        assert face.at(x)[1] == pytest.approx(whole_face.at(x)[1], abs=5e-5)


@pytest.mark.parametrize("make", [turned, in_line])
@pytest.mark.parametrize("offset", [(0, 0, 0), (0.3, 0.2, 0)])
def test_a_trace_of_one_part_finds_what_a_trace_of_the_whole_does(make, offset):
    design = smooth(make)
    keys = {"rays": 200_000, "bins": 10, "emitter": fr.Emitter(size=(0.3, 0.6), offset=offset)}
    part = fr.trace(design, **keys)
    whole = fr.trace(design, mirrors=design.mirrors, **keys)
    assert part.irradiance == pytest.approx(whole.irradiance, abs=0.02 * whole.irradiance.max())
    assert part.pointing == pytest.approx(whole.pointing, abs=0.01 * whole.divergence)
    for name in ("misplaced", "on_target", "caught", "divergence", "arrival_angle"):
        assert getattr(part, name) == pytest.approx(getattr(whole, name), rel=0.02)


@pytest.mark.parametrize("make", [turned, in_line])
@pytest.mark.parametrize("counts", [(120, 120), (121, 119)])
def test_the_kernels_of_one_part_carry_any_wave(make, counts):
    design = smooth(make)
    problem = design.problem
    wavelength = 0.15  # so long that these few samples resolve its Fresnel zones
    first, second = (FaceSampler(face)(counts) for face in design.faces)
    whole, by_parts = (
        face_to_face_propagator(problem, first, second, wavelength, CROSS_TERM_ERROR, planes)
        for planes in (NO_PLANES, problem.mirror_planes)
    )
    (even,), _ = source_fields(problem, first, 1, wavelength)
    x, y, _ = first.lit_points.T / abs(first.lit_points[:, :2]).max()
    tilted = even * np.exp(1j * (3 * x + 2 * y))
    fields = np.array([even, tilted, even * np.exp(1j * (2 * y - 3 * x))], np.complex64)

    found = by_parts.forward(fields)
    errors = np.linalg.norm(found - whole.forward(fields), axis=1)
    # The two have other tiles. Each may differ from the plain sum by as much.
    assert (errors < 0.04 * np.linalg.norm(found, axis=1)).all()
    other = found[::-1] * np.exp(1j * second.lit_points[:, 0]).astype(np.complex64)
    assert np.vdot(by_parts.adjoint(other), fields) == pytest.approx(
        np.vdot(other, found), rel=1e-3
    )


def test_a_face_that_is_rounded_on_one_half_keeps_the_radius_on_both():
    design = smooth(folded)
    face = design.faces[0]
    radius = 1.3 * smallest_concave_radius(face.mesh(60))
    gentle = rounded(face, radius, design.problem.source.density)
    assert gentle.mirrored == (1,)
    assert radius < smallest_concave_radius(gentle.mesh(60)) < 1.2 * radius


def test_faces_for_another_source_lose_the_planes_that_it_lacks():
    design = smooth(in_line)
    slanted = replace(design.problem, source=fr.LaserDiode(**DIODE, polarization=45))
    assert shared_mirror_planes(slanted, design.faces) == NO_PLANES
