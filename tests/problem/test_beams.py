"""A parallel beam: its keys, its flux and its frame."""

import numpy as np
import pytest

import femreflector as fr

SQUARE, OPEN = fr.Target(fr.Rectangle(10)), fr.Layout(target_distance=200)


def test_the_aperture_catches_what_a_gaussian_holds_within_it():
    problem = fr.Problem(fr.Beam(diameter=(6, 4), aperture=(9, 6), flux=2), SQUARE, OPEN)
    assert fr.caught_flux(problem).flux == pytest.approx(2 * (1 - np.exp(-2 * 1.5**2)))


@pytest.mark.parametrize(("keys", "share"), [({}, 0.985), ({"wavelength": 633}, 0.997)])
def test_an_aperture_that_is_left_out_catches_just_enough(keys, share):
    least = 6 * np.sqrt(-np.log(1 - share) / 2)
    assert least <= fr.Beam(diameter=6, **keys).aperture[0] <= 1.025 * least


def test_m2_spreads_the_beam_as_its_definition_says():
    beam, coherent = fr.Beam(diameter=2, wavelength=1000, m2=(1, 3)), 1e-3 / np.pi
    assert np.hypot(coherent, 2 * beam.tilts("mm")) == pytest.approx([coherent, 3 * coherent])


@pytest.mark.parametrize("columns", [300, 1500])
def test_a_frame_is_centred_and_keeps_its_size_and_its_way_up(columns, tmp_path):
    pitch = 15 / columns
    x, y = np.meshgrid(pitch * np.arange(columns) - 6, 5 - 0.05 * np.arange(220))
    np.save(tmp_path / "a.npy", np.exp(-8 * ((x / 4) ** 2 + ((y - x / 2) / 3) ** 2)))
    beam = fr.Beam(path=tmp_path / "a.npy", pixel_size=(pitch, 0.05))
    assert beam.widths == pytest.approx([4, np.hypot(3, 2)], rel=1e-3)
    points = np.array([0, 1 + 0.5j, 1 - 0.5j])
    assert beam.density(points) == pytest.approx(np.exp([0, -0.5, -0.5 - 8 / 9]), abs=2e-3)
    assert beam.whole == pytest.approx(np.pi / 8 * 12, rel=1e-3)


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        ("diameter = 6\nhalf_angle = 3", "source.half_angle does not apply"),
        ("diameter = 6\nemitter_size = 1", "source.emitter_size does not apply"),
        ("diameter = 6\nastigmatism = 1", "source.astigmatism does not apply"),
        ("diameter = 6\nfwhm = 1", "source.fwhm does not apply"),
        ("diameter = 6\nm2 = 1.3", "source.m2 needs source.wavelength"),
        ("diameter = 6\nm2 = 0.5\nwavelength = 633", "source.m2"),
        ("diameter = 6\npixel_size = 0.1", "source.pixel_size is for"),
        ("diameter = 6\nbackground = 3", "source.background"),
        ("diameter = -6", "source.diameter"),
        ("path = 'my.toml'", "source.pixel_size is missing"),
        ("aperture = 9", "exactly one of source.diameter"),
    ],
)
def test_keys_that_mean_nothing_are_refused_by_name(lines, named, tmp_path):
    rest = '[target]\noutline = "disc"\nradius = 5\n[layout]\ntarget_distance = 100'
    (tmp_path / "my.toml").write_text(f'[source]\nprofile = "beam"\n{lines}\n{rest}')
    with pytest.raises(fr.InputError, match=named):
        fr.read_problem(tmp_path / "my.toml")


@pytest.mark.parametrize("polar_angle", [0, 90, 180])
def test_a_chosen_layout_is_clear_and_no_larger_than_it_need_be(polar_angle):
    layout = fr.Layout(target_distance=200, polar_angle=polar_angle)
    design = fr.solve(fr.Problem(fr.Beam(diameter=6), SQUARE, layout))
    assert not fr.trace(design, rays=20_000).failures
    assert fr.clearance(design, keep_out=design.problem.source.aperture[0] / 2).smallest > 0
    assert design.problem.layout.reduced_path_length < 30 * 10


def test_a_mirror_behind_the_start_of_the_beam_is_refused():
    layout = fr.Layout(
        polar_angle=90, target_distance=99, reduced_path_length=80, first_mirror_distance=2
    )
    target = fr.Target(fr.Disc(5, (-40, 0)))
    with pytest.raises(fr.InputError, match=r"behind the plane.*layout.first_mirror_distance"):
        fr.solve(fr.Problem(fr.Beam(diameter=9, aperture=18), target, layout))


def test_an_error_in_a_frame_names_the_source_and_the_true_file(tmp_path):
    np.save(path := tmp_path / "at_target.npy", np.zeros((20, 20)))
    with pytest.raises(fr.InputError, match=r"at_target\.npy: is all black, so the source"):
        fr.Beam(path=path, pixel_size=0.1)
