import numpy as np
import pytest

import femreflector as fr


def layout(**changes):
    keys = {"polar_angle": 90, "target_distance": 5, "reduced_path_length": 20}
    return fr.Layout(**{**keys, "first_mirror_distance": 10, **changes})


def problem(target=None, source=None, **changes):
    target = target or fr.Target(fr.Disc(2, (-5, 0)))
    return fr.Problem(source or fr.Source(half_angle=10), target, layout(**changes))


def tilted(degrees, axis):
    s = np.zeros((1, 3))
    s[0, axis], s[0, 2] = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    return s


@pytest.mark.parametrize(("axis", "full_angle"), [(0, 40), (1, 12)])
def test_a_diode_falls_as_its_data_sheet_says(axis, full_angle):
    s = tilted(full_angle / 2, axis)
    on_a_screen = fr.LaserDiode(half_angle=30, divergence=(40, 12)).intensity(s) * s[0, 2] ** 3
    assert on_a_screen == pytest.approx(np.exp(-2))
    assert fr.LaserDiode(half_angle=30, fwhm=(40, 12)).intensity(s) == pytest.approx(0.5)


def test_the_flux_in_a_cone():
    assert problem(source=fr.Source(half_angle=40)).source_flux == pytest.approx(
        2 * np.pi * (1 - np.cos(np.radians(40)))
    )
    assert problem(source=fr.Lambertian(half_angle=30)).source_flux == pytest.approx(np.pi / 4)


def test_the_first_row_of_pixels_lies_at_plus_a2():
    target = fr.Target(fr.Rectangle((4, 2), (7, 3)), fr.Pixels([[1, 2], [3, 4]]))
    assert target.wanted(2) == pytest.approx(np.array([[3, 1], [4, 2]]) / 10)


def test_a_profile_is_measured_from_the_centre():
    target = fr.Target(fr.Disc(3, (7, 3)), fr.Gaussian((1, 2), floor=0.5))
    assert target.density(np.array([8 + 3j, 7 + 5j, 11 + 3j])) == pytest.approx(
        [0.5 + 0.5 * np.exp(-2)] * 2 + [0]
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fr.Disc(-1), "target.radius.*above 0"),
        (lambda: fr.Disc(float("inf")), "target.radius.*finite"),
        (lambda: fr.Disc("2"), "target.radius.*number"),
        (lambda: fr.Disc(True), "target.radius.*number"),
        (lambda: fr.Lambertian(half_angle=90), "source.half_angle.*below 90"),
        (lambda: fr.LaserDiode(half_angle=20), "source.divergence"),
        (lambda: layout(second_mirror_distance=1), "found both"),
        (lambda: layout(envelope=[1, 2]), "one length or three"),
        (lambda: layout(first_mirror_distance=20), "first_mirror_distance.*below 20"),
        (lambda: layout(branch="convexe"), "did you mean 'convex'"),
        # 5 + 20 (1 − (7/20)²) / 2, at the target's farthest point
        (lambda: problem(first_mirror_distance=None, second_mirror_distance=15), "below 13.775"),
        (lambda: problem(fr.Target(fr.Disc(1, (-20, 0)))), r"straight through.*\[-20, 0\]"),
        (lambda: problem(fr.Target(fr.Disc(2), fr.Ring(3))), "dark everywhere"),
        (lambda: problem(fr.Target(fr.Disc(2), lambda y: y[:, 0])), "not negative"),
        (lambda: problem(fr.Target(fr.Disc(2), lambda y: y)), "return n numbers"),
        (lambda: problem(source=fr.Source(half_angle=9, profile=lambda s: 0)), "no light"),
        (lambda: fr.SolverSettings(mesh_size=1e-4), "solver.mesh_size.*2,500,000"),
        (lambda: fr.solve(problem(), degre=2), "did you mean 'degree'"),
    ],
)
def test_bad_input_names_its_key(make, message):
    with pytest.raises(fr.InputError, match=message):
        make()


@pytest.mark.parametrize("axis", [0, 1])
def test_the_wanted_shares_of_stripes_are_their_overlaps_with_the_bins(axis):
    stripes = np.array([0, 1, 0, 0, 1, 1, 0, 1, 0, 1, 1, 0, 0, 1, 0, 1, 0])
    pixels = stripes[None] if axis == 0 else stripes[::-1, None]
    wanted = fr.Target(fr.Rectangle((3, 2)), fr.Pixels(pixels)).wanted(50).sum(axis=1 - axis)
    enclosed = np.interp(np.linspace(0, 17, 51), np.arange(18), np.r_[0, stripes.cumsum()])
    # Samples lie at 40,000 places along an axis, and each of the 12 edges errs by half a step.
    bound = 12 * 0.5 / 40_000 / stripes.mean()
    assert abs(wanted - np.diff(enclosed) / stripes.sum()).sum() / 2 < bound
