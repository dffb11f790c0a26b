"""A lens: its materials, its Fresnel loss, its limits, and the choice of its lengths."""

import re
from dataclasses import replace

import numpy as np
import pytest

import femreflector as fr
from femreflector.pipeline import design_for

AXIS = np.array([0.0, 0, 1])


def problem(source=None, size=(22, 16), layout=None, **lens):
    layout = fr.Layout(**{"target_distance": 80} | (layout or {}))
    lens = fr.Lens(**lens if "material" in lens else {"index": 1.5} | lens)
    return fr.Problem(
        source or fr.Lambertian(half_angle=30), fr.Target(fr.Rectangle(size)), layout, lens=lens
    )


@pytest.mark.parametrize(
    ("material", "wavelength", "catalogue", "within"),
    [
        ("N-BK7", 587.56, 1.51680, 1e-5),
        ("fused silica", 587.56, 1.45846, 1e-5),
        ("Fused\xa0Silica", 1064, 1.44963, 1e-5),
        ("ZnSe", 10_600, 2.4028, 3e-4),
        ("acrylic", 587.56, 1.4906, 1e-4),
        ("polycarbonate", 587.56, 1.5848, 1e-4),
        ("Zeonex E48R", 587.56, 1.5305, 1e-4),
    ],
)
def test_materials_have_their_catalogue_index(material, wavelength, catalogue, within):
    assert fr.Lens(material=material).index_at(wavelength) == pytest.approx(catalogue, abs=within)


@pytest.mark.parametrize("colour", [{"wavelength": 10_600}, {"spectrum": (300, 700)}])
def test_light_outside_a_material_s_range_is_refused(colour):
    with pytest.raises(fr.InputError, match="known from 400 to 1083 nm"):
        problem(fr.Lambertian(half_angle=30, **colour), material="PMMA")


@pytest.mark.parametrize(("polarization", "first"), [(0, 1.0), (90, 1 - (1.25 / 3.25) ** 2)])
def test_at_brewster_s_angle_only_s_light_is_lost(polarization, first):
    turn = np.arctan(1.5) - np.arctan(1 / 1.5)
    inside = np.array([np.sin(turn), 0, np.cos(turn)])
    stated = problem(fr.Lambertian(half_angle=30, polarization=polarization))
    assert stated.throughput(AXIS, inside, inside) == pytest.approx(first * 0.96)
    assert stated.throughput(AXIS, inside, AXIS) == pytest.approx(first**2)


def test_the_field_is_carried_from_one_face_to_the_next():
    """Two such faces in crossed planes treat all light alike, which two powers would not show."""
    turn = np.arctan(1.5) - np.arctan(1 / 1.5)
    inside = np.array([np.sin(turn), 0, np.cos(turn)])
    out = np.cos(turn) * inside + np.sin(turn) * np.array([0, 1, 0])
    assert problem().throughput(AXIS, inside, out) == pytest.approx(1 - (1.25 / 3.25) ** 2)


def test_fresnel_loss_is_designed_for():
    design = design_for(stated := problem(fr.Lambertian(half_angle=35), distance=8, thickness=22))
    ignored = design_for(stated.ideal).mirrors
    found, plain = (fr.trace(design, rays=200_000, bins=10, mirrors=m) for m in (None, ignored))
    assert found.misplaced < 0.0015 < 0.004 < plain.misplaced


def test_dispersion_defocuses_each_colour_as_a_thin_wedge_would():
    """Each face turns a ray in proportion to n − 1, so the beam spreads by the same share."""
    source = fr.Lambertian(half_angle=4, spectrum=(450, 650))
    lens, layout = (
        fr.Lens(material="N-BK7", distance=50, thickness=3),
        fr.Layout(target_distance=99),
    )
    design = design_for(fr.Problem(source, fr.Target(fr.Disc(3.6)), layout, lens=lens))
    n = np.array([lens.index_at(wavelength) for wavelength in np.linspace(451, 649, 100)])
    spread = np.sqrt(np.mean((n - lens.index_at(550)) ** 2)) / (lens.index_at(550) - 1)
    wanted = spread * np.radians(4) / np.sqrt(2)
    assert fr.trace(design, rays=50_000).tilt == pytest.approx(wanted, rel=0.05)
    assert fr.trace(design.ideal, rays=50_000).tilt < wanted / 20


@pytest.mark.parametrize("method", ["newton", "alternating"])
@pytest.mark.parametrize("side", ["source", "target"])
def test_a_turned_beam_by_both_methods_on_both_sides(method, side):
    stated = problem(
        fr.Lambertian(half_angle=20),
        layout={"polar_angle": 10},
        distance=10,
        thickness=30,
        coating=1,
    )
    design = fr.solve(stated, method=method, side=side, mesh_size=0.2)
    axial = design.rays([0, 0])
    assert (axial.u, np.linalg.norm(axial.second - axial.first)) == pytest.approx((10, 30))
    assert fr.trace(design, rays=100_000, bins=10).misplaced < 0.003


@pytest.mark.parametrize(
    ("stated", "limit"),
    [
        (problem(size=(20, 14), distance=14, thickness=8), "totally reflected"),
        (problem(fr.Lambertian(half_angle=65), size=(22, 10)), "total reflection"),
        (problem(layout={"target_distance": 12}), "target_distance"),
    ],
)
def test_where_no_lens_exists_the_advice_works(stated, limit):
    with pytest.raises(fr.InputError, match=f"{limit}.*These work") as error:
        fr.solve(stated)
    advised = re.findall(r"(\w+\.\w+) = \[?([\d.]*\d)", str(error.value))
    design = design_for(stated.with_keys({key: float(value) for key, value in advised}).ideal)
    assert fr.trace(design, rays=100_000, bins=10).misplaced < 0.003
    assert design.rays([0, 0]).w > 0


def test_faces_that_nearly_meet_are_refused():
    """A plano-convex collimator of this aperture has a sag of 0.75."""
    lens, layout = fr.Lens(index=1.5, distance=50, thickness=0.7), fr.Layout(target_distance=99)
    with pytest.raises(fr.InputError, match=r"no lens|its edge must be"):
        fr.solve(fr.Problem(fr.Source(half_angle=7), fr.Target(fr.Disc(6.2)), layout, lens=lens))


def test_a_chosen_lens_clears_the_housing_and_fits_its_envelope():
    source = fr.Lambertian(half_angle=25, housing_radius=6)
    design = design_for(problem(source, layout={"envelope": 40}, coating=1))
    first, second = (face.points for face in design.coarse_mirrors())
    assert np.linalg.norm(first, axis=1).min() > 6
    assert np.linalg.norm(second, axis=1).max() <= 40
    assert design.problem.target.outline.center == (0, 0)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"mirrors": fr.Mirrors(coating="gold")}, "place of mirrors"),
        ({"layout": fr.Layout(target_distance=9, branch="convex")}, "layout.branch does not"),
        (
            {"layout": fr.Layout(target_distance=9, first_mirror_distance=3)},
            "first_mirror_distance",
        ),
    ],
)
def test_the_keys_of_mirrors_are_refused(change, named):
    with pytest.raises(fr.InputError, match=named):
        replace(problem(), **change)


def test_the_skirt_of_a_wide_diodes_lens_turns_no_ray_further_than_glass_can():
    """The far side of the pattern is out of reach, and must not shape the rim of face 1."""
    source = fr.LaserDiode(fwhm=(29.2, 11.1), half_angle=(39.4, 16.4))
    stated = problem(source, size=(5.7, 5.7), index=1.46, distance=1.8, thickness=10.9)
    solution = design_for(replace(stated, solver=fr.SolverSettings(tolerance=0.01))).solution
    assert solution.bright_part
    rays = solution.rays_from(0.999 * stated.aperture.boundary(200))
    in_glass = rays.second - rays.first
    cosines = (in_glass * rays.first).sum(axis=1) / np.linalg.norm(in_glass, axis=1) / rays.u
    assert rays.u.min() > 1.5 and cosines.min() > 1 / 1.46


def test_each_traced_ray_loses_the_share_of_its_own_colour():
    stated = problem(fr.Lambertian(half_angle=30, spectrum=(420, 700)), material="polycarbonate")
    numbers = np.arange(200)
    along_axis = np.tile(AXIS, (200, 1))
    n = stated.interfaces_for(numbers)[0].n
    passed = stated.throughput(along_axis, along_axis, along_axis, inside=0, numbers=numbers)
    assert np.ptp(n) > 0.02 and passed == pytest.approx((4 * n / (n + 1) ** 2) ** 2)
