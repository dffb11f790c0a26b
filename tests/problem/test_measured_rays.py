"""A ray file must tell of the source that its rays were drawn from."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from ray_cases import gaussian, lambertian, lit_by, read_rays
from scipy.spatial.transform import Rotation

import femreflector as fr
from femreflector.correction.coating import coating_findings
from femreflector.delivery.judgement import judged
from femreflector.delivery.ray_model import from_trace
from femreflector.geometry.coordinates import abs2, direction, unit
from femreflector.pipeline import design_for
from femreflector.problem.spectrum import _luminous_efficiency

RAYS = 100_000


def under(source, design, **settings):
    """The same mirrors, lit by another source."""
    other = replace(design, problem=replace(design.problem, source=source))
    return fr.trace(other, mirrors=design.mirrors, rays=RAYS, **settings)


def plain(problem):
    return replace(fr.solve(problem.ideal, tolerance=0.003), problem=problem)


def apart(one, other, half_angle):
    """The share of the flux in a cone that two intensities put in different places."""
    x, weights = fr.Source(half_angle=half_angle).aperture.quadrature(96)
    a, b = (f(direction(x)) * weights / (1 + abs2(x)) ** 2 for f in (one, other))
    return abs(a / a.sum() - b / b.sum()).sum() / 2


def test_the_noise_of_a_points_rays_is_not_the_designs_error(tmp_path):
    needs = fr.Requirements(misplaced=0.03)
    design = plain(lit_by(read_rays(tmp_path, lambertian(100_000)), requirements=needs))
    light = from_trace(design, fr.trace(design, rays=RAYS, bins=20))
    true = under(fr.Lambertian(half_angle=30), design, bins=20)
    assert not judged(design, light)
    # Under the fit alone they would misplace next to nothing.
    assert true.misplaced - 0.002 < light.misplaced < true.misplaced + 0.01
    assert 0.5 < light.noise / true.misplaced < 3


@pytest.mark.parametrize(
    ("sine", "half_angle", "shape", "most"),
    [
        (0.22, 12.7, lambda s: 1 + 0 * s[:, 0], 0.012),  # a fibre's sharp edge
        (0.6, 30, lambda s: 1 + 0.2 * np.cos(57 * np.arccos(s[:, 2])), 0.02),
        (0.6, 30, lambda s: 1 + 0.3 * np.cos(20 * s[:, 0]) * np.cos(20 * s[:, 1]), 0.035),
    ],
    ids=["edge", "rings", "spots"],
)
def test_the_far_field_keeps_its_detail_and_knows_its_error(
    tmp_path, sine, half_angle, shape, most
):
    rays = lambertian(100_000, sine=sine)
    rays[:, 6] = shape(rays[:, 3:6])
    fit = read_rays(tmp_path, rays).far_field
    error = apart(fit.best, lambda s: s[:, 2] * shape(s), half_angle)
    assert error < most
    assert 0.6 < apart(fit.best, fit.rival, half_angle) / error < 2


@pytest.mark.parametrize("strays", [1, 2000])
def test_stray_rays_and_a_glow_change_only_the_flux(tmp_path, strays):
    rays, random = gaussian(100_000, (12, 8)), np.random.default_rng(1)
    rays[:, :2] = (random.random((len(rays), 2)) - 0.5) * [0.2, 0.1]
    rays[:strays, :3] = 1000 / strays**0.5 * random.normal(size=(strays, 3))
    rays[:strays, 3:6] = unit(random.normal(size=(strays, 3)))
    problem = lit_by(read_rays(tmp_path, rays), (10, 7))
    diode = fr.LaserDiode(divergence=(12, 8), half_angle=(10, 7))
    caught = fr.caught_flux(replace(problem, source=diode)).share * (1 - strays / len(rays))
    assert fr.caught_flux(problem).share == pytest.approx(caught, abs=0.001)
    assert apart(problem.source.profile, diode.intensity, (10, 7)) < 0.01
    assert problem.emitter.size == pytest.approx((0.2, 0.1), rel=0.01)
    assert not problem.emitter.astigmatism


def test_an_uneven_die_is_traced_as_it_is_and_is_stored(tmp_path):
    """Two chips, of which one is three times as bright, lie 2 mm above the file's origin."""
    rays = lambertian(100_000, side=(0.6, 0.4), sine=0.7)
    rays[:, 0] += np.where(np.arange(len(rays)) % 4, 0.3, -0.9)
    rays[:, 2] = 2
    profile = read_rays(tmp_path, rays, 0.45, flux=80, lumens=True)
    assert re.search(r"450 nm; their focus, at \(\S+ \S+ (1\.99|2\.00)", profile.reading)
    assert profile(np.array([0, 0.0, 1])) == pytest.approx(80 / np.pi / 0.49, rel=0.02)
    fr.save(plain(lit_by(profile)), tmp_path)
    design = fr.load(tmp_path)
    assert design.problem.source.colours == ((450,), (1,))
    own = fr.trace(design, rays=RAYS, bins=5)
    chips = [fr.Emitter(size=(0.6, 0.4), offset=(x, 0, 0)) for x in (0.3, -0.9)]
    bright, dim = (under(fr.Lambertian(half_angle=30), design, emitter=chip) for chip in chips)
    assert own.lost == pytest.approx(0.75 * bright.lost + 0.25 * dim.lost, rel=0.05)
    assert own.tilt**2 == pytest.approx(0.75 * bright.tilt**2 + 0.25 * dim.tilt**2, rel=0.05)


@pytest.mark.long
def test_astigmatism_is_corrected_as_if_it_were_stated(tmp_path):
    profile = read_rays(tmp_path, gaussian(100_000, (36, 24), np.diag([0, 0.2])))
    problem = lit_by(profile, (27, 18))
    assert problem.emitter.astigmatism == pytest.approx(0.2, rel=1e-3)
    design = design_for(replace(problem, solver=fr.SolverSettings(tolerance=0.01)))
    diode = fr.LaserDiode(divergence=(36, 24), half_angle=(27, 18))
    # The file's origin lies this far ahead of the rays' focus, which is the design's.
    stated = fr.Emitter(astigmatism=0.2, offset=(0, 0, 0.2 * 0.305))
    true = under(diode, design, bins=20, emitter=stated)
    # Uncorrected, the path would vary by 0.2 (0.305 s1² − 0.695 s2²) / 2, or 1.4 µm RMS.
    assert true.path_spread < 4e-4 and true.misplaced < 0.03
    own = fr.trace(design, rays=RAYS, bins=20)
    assert own.misplaced == pytest.approx(true.misplaced, abs=0.01)


def test_a_skew_astigmatism_has_the_path_of_its_two_foci(tmp_path):
    """The foci lie 0.2 mm apart, and their lines at 45°. The problem is in centimetres."""
    profile = read_rays(tmp_path, gaussian(20_000, (20, 20), np.full((2, 2), 0.1)))
    source = lit_by(profile, 15, units="cm").source
    slow, fast = source.extra_path(unit(np.array([[0.1, 0.1, 1], [0.1, -0.1, 1]])))
    assert fast - slow == pytest.approx(0.02 * (0.02 / 1.02) / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("turn", "note"),
    [
        ((-90, 0, 0), "along +y in the file, and are turned onto e3 by 90° about +x"),
        ((180, 0, 0), "along -z in the file, and are turned onto e3 by 180° about +x"),
        ((0, 40, 0), "along (0.64"),
    ],
)
def test_rays_along_another_axis_are_turned(tmp_path, turn, note):
    rays, rotation = lambertian(50_000, (1, 0.5)), Rotation.from_rotvec(turn, degrees=True)
    rays[:, :3], rays[:, 3:6] = rotation.apply(rays[:, :3]) + 3, rotation.apply(rays[:, 3:6])
    problem = lit_by(read_rays(tmp_path, rays))
    assert note in problem.source.profile.reading
    assert fr.caught_flux(problem).share == pytest.approx(0.25, abs=0.005)
    assert problem.emitter.size == pytest.approx((1, 0.5), rel=0.02)


def test_a_coating_sees_the_files_colours(tmp_path):
    rays, gold = lambertian(5000), fr.Mirrors(coating="gold")
    axis = np.array([[0, 0, 1.0]])

    def passed(profile, **keys):
        problem = lit_by(profile, mirrors=gold)
        problem = replace(problem, source=replace(problem.source, **keys))
        return problem.throughput(axis, -axis, axis)[0]

    blue = read_rays(tmp_path, rays, 0.45)
    assert passed(blue) == passed(None, wavelength=450) == pytest.approx(0.39**2, abs=0.02)
    assert passed(blue, wavelength=550) == pytest.approx(0.78**2, abs=0.02)
    microns = np.linspace(0.4, 0.7, len(rays))
    white = read_rays(tmp_path, np.c_[rays[:, :6], microns**-2, microns])
    nanometres = np.arange(402.5, 700, 5)
    each = [passed(white, wavelength=wavelength) for wavelength in nanometres]
    assert passed(white) == pytest.approx(np.average(each, weights=nanometres**-2), abs=0.004)
    seen = np.average(each, weights=_luminous_efficiency(nanometres) / nanometres**2)
    assert passed(white, flux=1, flux_unit="lm") == pytest.approx(seen, abs=0.008)


def test_a_lens_and_a_coatings_table_see_the_files_wavelength(tmp_path):
    problem = lit_by(read_rays(tmp_path, lambertian(2000), 0.4861))
    glass = fr.Lens(material="N-BK7", distance=20, thickness=60)
    target, layout = fr.Target(fr.Disc(20)), fr.Layout(target_distance=200)
    lens = fr.Problem(problem.source, target, layout, lens=glass)
    assert lens.system.index == lens.ideal.system.index == pytest.approx(1.5224, abs=2e-4)
    red = fr.Mirrors(index=[(600, 1, 7), (700, 2, 8)])
    unsolved = SimpleNamespace(problem=replace(problem, mirrors=red), converged=False)
    assert "wavelength is 486.1 nm" in coating_findings(unsolved)[0].text


def test_the_eye_is_that_of_the_cie():
    found = _luminous_efficiency(np.array([450, 510, 555, 610, 650]))
    assert found == pytest.approx([0.038, 0.503, 1, 0.503, 0.107], abs=0.01)


def test_too_few_rays_in_the_aperture_are_refused(tmp_path):
    with pytest.raises(fr.InputError, match=r"only \d\d of the file's rays lie within"):
        read_rays(tmp_path, lambertian(200)).near_field((-0.25 - 0.25j, 0.25 + 0.25j))
