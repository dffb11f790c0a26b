"""The tracer on exact conics, which owe nothing to the solver."""

import json
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from exact_cases import skew_conic, skew_layout
from traced_cases import exact_mirrors, plate, solved

import femreflector as fr
from femreflector.design.analyses import AnalysisCache
from femreflector.design.faces import Faces
from femreflector.geometry.coordinates import direction, to_complex, to_pairs
from femreflector.raytrace import detector
from femreflector.raytrace.trace import trace_rays

RAYS = 60_000


def slope(y):
    return 3 + y[:, 0] + 0.3 * y[:, 1]


@cache
def conics(branch="convex", profile=None):
    target = fr.Target(fr.Disc(2, center=(-5, 5)), profile)
    exact = fr.conic_solution(half_angle=20, target=target, layout=skew_layout(branch))
    return SimpleNamespace(problem=exact.problem, mirrors=exact_mirrors(exact), exact=exact)


@cache
def narrow_conics():
    """So narrow that the paraxial focal length R / Θ holds all over."""
    target = fr.Target(fr.Disc(2, center=(-5, 4)))
    layout = replace(skew_layout("concave"), reduced_path_length=40, first_mirror_distance=20)
    exact = fr.conic_solution(half_angle=3, target=target, layout=layout)
    return SimpleNamespace(
        problem=exact.problem,
        mirrors=exact_mirrors(exact, margin=1.009),
        made=Faces(None),
        solution=SimpleNamespace(analyses=AnalysisCache()),
    )


FOCAL = 2 / np.radians(3)


@pytest.mark.parametrize("branch", ["convex", "concave"])
def test_exact_mirrors_leave_only_the_stated_noise(branch):
    result = fr.trace(conics(branch, slope), rays=200_000)
    assert result.misplaced < 0.008
    assert 0.5 < result.noise / result.misplaced < 2
    assert result.lost < 3e-4 and result.stray == 0 and result.obstructed == 0
    assert result.tilt < 2e-4 and result.path_spread < 2e-4
    assert not result.failures and not result.warnings
    json.dumps(result.to_dict(), allow_nan=False)


def test_the_pattern_has_its_axes_and_its_unit():
    result = fr.trace(conics("convex", slope), rays=RAYS, bins=10)
    assert (result.box, result.unit) == ((-7 + 3j, -3 + 7j), "1/mm²")
    for i, j in (2, 5), (7, 5), (5, 2):
        y = np.array([[i - 4.5, j - 4.5]]) * 0.4
        assert result.irradiance[i, j] == pytest.approx(slope(y)[0] / (12 * np.pi), rel=0.02)


@pytest.mark.parametrize("unit, name", [("lm", "lx"), ("W", "W/m²")])
def test_a_known_flux_gives_real_irradiance(unit, name):
    source = fr.Lambertian(half_angle=20, flux=100, flux_unit=unit)
    design = fr.solve(replace(skew_conic().problem, source=source, units="cm"), mesh_size=0.3)
    result = fr.trace(design, rays=RAYS, bins=5)
    expected = 100 * np.sin(np.radians(20)) ** 2 / (np.pi * 0.02**2)
    assert result.unit == name
    assert result.irradiance[2, 2] == pytest.approx(expected, rel=0.01)
    assert result.wanted[2, 2] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("scale", [0.01, 1000])
def test_a_tiny_and_a_large_mirror_at_any_scale(scale):
    layout = fr.Layout(
        polar_angle=90,
        target_distance=0,
        reduced_path_length=22 * scale,
        first_mirror_distance=0.05 * scale,
    )
    target = fr.Target(fr.Disc(2 * scale, center=(-5 * scale, 0)))
    exact = fr.conic_solution(half_angle=10, target=target, layout=layout)
    mirrors = exact_mirrors(exact)
    assert np.ptp(mirrors[1].points) > 100 * np.ptp(mirrors[0].points[:, 1])
    result = fr.trace(exact, mirrors=mirrors, rays=RAYS, bins=10)
    assert result.misplaced < 0.003 and result.tilt < 5e-5 and result.obstructed == 0


def test_light_that_misses_a_mirror_is_lost():
    design = conics()
    first, second = design.mirrors
    y1 = (second.points @ design.problem.layout.frame[:, 0])[second.triangles].mean(axis=1)
    half = replace(second, triangles=second.triangles[y1 > -5])
    result = fr.trace(design, mirrors=(first, half), rays=RAYS, bins=10)
    assert (result.lost, result.misplaced) == pytest.approx((0.5, 0.5), abs=0.005)

    result = fr.trace(design, mirrors=(plate((0, 0, -5), 1), second), rays=1000, wavelength=500)
    assert (result.lost, result.misplaced) == pytest.approx((1, 1))
    assert "no ray meets both" in result.warnings[0]


def test_a_mirror_lit_from_behind_is_an_obstruction():
    first, second = conics().mirrors
    result = fr.trace(
        conics(), mirrors=(first, replace(second, normals=-second.normals)), rays=5000
    )
    assert [(b.leg, b.mirror) for b in result.obstructions] == [(2, 2)]
    assert result.obstructed > 0.99 and "femreflector clear" in result.failures[0]


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    results = []
    for threads in 1, 3:
        monkeypatch.setattr(detector, "_THREADS", threads)
        results.append(fr.trace(conics(), rays=140_000, bins=5).to_dict())
    assert results[0] == results[1]


@pytest.mark.parametrize("branch", ["convex", "concave"])
def test_a_shifted_source_tilts_the_wavefront_as_fermat_says(branch):
    """To first order a shift δ adds −δ·s to each path, and a ray turns by that gradient in y."""
    design, shift = conics(branch), np.array([4e-3, -2e-3, 6e-3])
    x, areas = design.problem.aperture.quadrature(16)
    flux, step = areas * design.problem.source.density(x), 1e-6

    def path(x):
        return -direction(x) @ shift

    def y(x):
        return to_complex(design.exact.map(to_pairs(x)))

    rise = (path(x + step) - path(x)) + 1j * (path(x + 1j * step) - path(x))
    angles = rise / np.conj(y(x + step) - y(x))  # the map is conformal
    mean = np.average(angles, weights=flux)

    # The facets have errors of their own, which these differences take out.
    minus, aligned, plus = (
        fr.trace(design, rays=RAYS, bins=1, emitter=fr.Emitter(offset=k * shift))
        for k in (-1, 0, 1)
    )
    assert complex(*plus.pointing) - complex(*minus.pointing) == pytest.approx(2 * mean, rel=0.005)
    for name, values in ("divergence", angles), ("path_spread", path(x)):
        a, b, c = (getattr(result, name) ** 2 for result in (minus, aligned, plus))
        variance = np.cov(values, aweights=flux, ddof=0).real
        assert (a + c) / 2 - b == pytest.approx(variance, rel=0.01)


def test_a_finite_emitter_conserves_etendue():
    radius = 0.02
    result = fr.trace(narrow_conics(), rays=RAYS, emitter=fr.Emitter(radius=radius), wavelength=500)
    emitted = np.pi * radius**2 * np.pi * np.sin(np.radians(3)) ** 2
    # An even disc of directions has twice its mean square as its radius squared.
    assert np.pi * 2**2 * np.pi * 2 * result.divergence**2 == pytest.approx(emitted, rel=0.02)
    assert result.diffraction.path_waves < 0.2  # of the centre's wavefront


def test_far_away_the_pattern_is_the_emitters_image():
    far, size = 1e6, (0.04, 0.01)
    result = fr.trace(narrow_conics(), rays=RAYS, emitter=fr.Emitter(size=size), distance=far)
    assert result.divergence == pytest.approx(np.hypot(*size) / 12**0.5 / FOCAL, rel=0.01)
    (low, high), shares = result.box, result.irradiance / result.irradiance.sum()
    area = (high - low).real * (high - low).imag / shares.size
    assert result.irradiance.sum() * area == pytest.approx(1, abs=0.01)
    assert result.wanted.sum() * area == pytest.approx(1)
    bright = np.median(result.irradiance[shares > shares.max() / 2])
    assert 1 / bright == pytest.approx(np.prod(size) * (far / FOCAL) ** 2, rel=0.06)


def test_astigmatism_bends_the_wavefront_along_one_axis():
    depth, theta = 0.5, np.radians(3)
    result = fr.trace(narrow_conics(), rays=RAYS, emitter=fr.Emitter(astigmatism=depth))
    # Over an even cone, s has the RMS Θ/2, and s² the spread Θ²/4.
    assert result.divergence == pytest.approx(depth * theta / 2 / FOCAL, rel=0.04)
    assert result.path_spread == pytest.approx(depth / 2 * theta**2 / 4, rel=0.05)


@pytest.mark.parametrize("divergence, slow", [((40, 10), 1), ((10, 40), 0)])
def test_the_slow_axis_starts_behind_the_emitter(divergence, slow):
    diode, point = fr.LaserDiode(divergence=divergence, half_angle=20), np.array([[0.1, 0.1, 10]])
    rays = diode.emit(fr.Emitter(astigmatism=0.05), np.zeros((2, 1)), point)
    (origin,), (s,) = rays.origins, rays.directions
    crossing = origin[2] - origin[:2] * s[2] / s[:2]
    assert crossing == pytest.approx(-0.05 * np.eye(2)[slow], abs=1e-4)


def test_a_source_nearer_the_mirror_puts_more_light_on_it():
    traces = [
        fr.trace(narrow_conics(), rays=RAYS, bins=5, distance=5, emitter=fr.Emitter(offset=offset))
        for offset in ((0, 0, 0), (0, 0, 0.1))
    ]
    areas = [(t.box[1] - t.box[0]).real * (t.box[1] - t.box[0]).imag for t in traces]
    flux = [t.irradiance.sum() * area for t, area in zip(traces, areas, strict=True)]
    assert flux[1] / flux[0] == pytest.approx((20 / 19.9) ** 2, abs=1e-3)


def test_diffraction_is_a_warning_only_for_a_small_system():
    design = solved("uniform_forward")
    large = fr.trace(design, rays=5000, wavelength=633)
    # The design's path is exact, so the spread is that of flat triangles alone.
    assert large.diffraction.path_waves < 0.01 * large.path_spread / 633e-6
    # A blur of σ carries σ / √(2π) across each unit of a sharp edge, and σ is blur / √(2π).
    estimate = trace_rays(design, rays=5000, wavelength=10_600).diffraction
    across = estimate.blur / (2 * np.pi) * (2 * np.pi * 2) / (np.pi * 2**2)
    assert estimate.misplaced == pytest.approx(across, rel=0.1)
    # The wave has fringes as well.
    assert large.diffraction.misplaced > across * large.diffraction.blur / estimate.blur
    assert not large.warnings
    small = replace(design, problem=replace(design.problem, units="um"))
    assert "diffraction" in fr.trace(small, rays=5000, wavelength=633).warnings[0]


@pytest.mark.parametrize(
    "arguments, word",
    [
        ({"rays": 0}, "rays"),
        ({"bins": 2.5}, "bins"),
        ({"distance": float("nan")}, "distance"),
        ({"wavelength": 0.633}, "nanometres"),
        ({"emitter": 0.1}, "Emitter"),
        ({"emitter": fr.Emitter(radius=50)}, "face 1"),
        ({"mirrors": [plate(0, 1)]}, "two Mirror"),
        ({"mirrors": [plate(0, 1), plate(np.nan, 1)]}, "not finite"),
        ({"mirrors": [replace(plate(0, 1), triangles=np.array([[0, 1, 9999]]))] * 2}, "triangles"),
    ],
)
def test_bad_arguments(arguments, word):
    with pytest.raises(fr.InputError, match=word):
        fr.trace(conics(), **arguments)


@pytest.mark.parametrize("keys", [{"radius": -1}, {"radius": 1, "size": 1}, {"offset": (1, 2)}])
def test_bad_emitters(keys):
    with pytest.raises(fr.InputError, match="emitter"):
        fr.Emitter(**keys)
