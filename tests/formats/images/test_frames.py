"""Finding a beam in a camera's frame. Each frame is made up, so its true widths are known."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import femreflector as fr
from femreflector.formats.design_file import write_design
from femreflector.problem.readings import readings
from femreflector.report.views.frame_plots import draw_frame, frame_views

FRAMES = Path(__file__).parent / "frames"
Y, X = np.mgrid[-60:60, -80:80]
NOISE = np.random.default_rng(0).normal(size=X.shape)


def gaussian(radius, x=0, y=0):
    return np.exp(-2 * ((X - x) ** 2 + (Y - y) ** 2) / radius**2)


SHAPES = {
    "Gaussian": gaussian(12),
    "flat top": np.exp(-2 * (np.hypot(X, Y) / 14) ** 12),
    "three lobes": (4 * (X / 10) ** 2 - 1) ** 2 * gaussian(10) / 2.5,
    "side lobe": gaussian(12) + 0.15 * gaussian(6, x=20),
    "wings": gaussian(10) + 0.1 * gaussian(18),
}
FLAWS = {
    "faint noise": lambda light: light + 1 + 0.35 * NOISE,
    "clipped noise": lambda light: light + 1.5 * NOISE,
    "hot pixels": lambda light: np.where(NOISE.T.reshape(X.shape) > 2.9, 255, light + 5 + NOISE),
    "ghost": lambda light: light + 10 + NOISE + 8 * gaussian(10, x=62, y=-42),
    "room light": lambda light: light + 45 + X / 5 - (Y / 15) ** 2 + NOISE,
}


def second_moment_widths(light):
    return 4 * np.sqrt(np.cov([X.ravel(), Y.ravel()], aweights=light.ravel(), bias=True).diagonal())


def recorded(make):
    """What `make` returns, and the warnings that it gave as one text."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        result = make()
    return result, " ".join(str(note.message).split(": ", 1)[1] for note in notes)


def beam_of(counts, folder, **keys):
    np.save(folder / "frame.npy", counts.round().clip(0, 255).astype(np.uint8))
    return recorded(lambda: fr.Beam(path=folder / "frame.npy", pixel_size=1, aperture=50, **keys))


@pytest.mark.parametrize(
    ("name", "widths"),
    [("quiet", (1, 1)), ("ghost", (1, 0.8)), ("uneven", (2, 2)), ("noise", (5, 3.5))],
)
def test_flawed_frames_give_their_true_widths(name, widths):
    problem, notes = recorded(lambda: fr.read_problem(FRAMES / f"{name}.toml"))
    assert problem.source.widths == pytest.approx(widths, rel=0.04)
    assert notes == ""


def test_a_saturated_frame_is_named():
    _, notes = recorded(lambda: fr.read_problem(FRAMES / "saturated.toml"))
    assert "saturated" in notes


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("shape", SHAPES)
def test_wings_and_lobes_are_kept_and_flaws_are_not(shape, flaw, tmp_path):
    beam, notes = beam_of(FLAWS[flaw](170 * SHAPES[shape]), tmp_path)
    # A camera that clips its noise at 0 records only half of any light that is below that noise.
    within = 0.08 if (shape, flaw) == ("wings", "clipped noise") else 0.05
    assert beam.widths == pytest.approx(second_moment_widths(SHAPES[shape]), rel=within)
    assert notes == ""


@pytest.mark.parametrize(
    ("counts", "flaw"),
    [
        (290 * gaussian(15) + 5 + NOISE, "saturated"),
        (np.minimum(400 * gaussian(15) + 12 + NOISE, 255) - 12, "saturated"),
        (200 * gaussian(15, x=68) + 5 + NOISE, "cropped"),
        (200 * gaussian(70) + 5 + NOISE, "cropped"),
        (100 * gaussian(15) + 40 + 8 * np.sin(X / 7) * np.sin(Y / 9), "background is doubtful"),
        (200 * gaussian(10) + 10 * gaussian(10, x=28) + 5 + NOISE, "background is doubtful"),
        (200 * gaussian(10) + 40 * gaussian(10, x=60) + 5 + NOISE, "left out as a ghost"),
        (200 * gaussian(10) + 150 * gaussian(10, x=60) + 5 + NOISE, "separate spots"),
        (200 * gaussian(1.5) + 5 + NOISE, "samples wide"),
    ],
)
def test_what_cannot_be_mended_is_named(counts, flaw, tmp_path):
    _, notes = beam_of(counts, tmp_path)
    assert flaw in notes


def test_noise_alone_is_no_beam(tmp_path):
    with pytest.raises(fr.InputError, match="no beam stands out"):
        beam_of(50 + 5 * NOISE, tmp_path)


def test_a_stated_background_is_the_one_taken_off(tmp_path):
    beam, _ = beam_of(200 * gaussian(12) + 20 + NOISE, tmp_path, background=20)
    assert beam.widths == pytest.approx([24, 24], rel=0.02)
    assert beam.profile.reading.endswith("less a background of 20")


def test_a_computed_profile_that_fills_its_frame_stays_whole(tmp_path):
    light = 1 + gaussian(70)
    np.save(tmp_path / "frame.npy", light)
    beam, _ = recorded(lambda: fr.Beam(path=tmp_path / "frame.npy", pixel_size=1, aperture=50))
    assert beam.widths == pytest.approx(second_moment_widths(light), rel=1e-6)


def test_a_stored_design_still_shows_the_frame_and_its_widths(tmp_path):
    design = fr.load(Path(__file__).parents[1] / "stored" / "frame.npz")
    assert frame_views(design.problem) == {}  # it was stored without the recorded frame
    source = fr.read_problem(FRAMES / "ghost.toml").source
    write_design(replace(design, problem=replace(design.problem, source=source)), tmp_path, ())
    problem = fr.load(tmp_path).problem
    widths = re.search(r"the beam is (\S+) × (\S+) mm wide", readings(problem)["source"]).groups()
    assert list(map(float, widths)) == pytest.approx([1, 0.8], rel=0.02)

    # The ghost lies at the upper right, and is in the first picture alone.
    ghosts = []
    for title, values in frame_views(problem).items():
        axes = Figure().subplots()
        draw_frame(axes, problem, values, title)
        shown = axes.images[0].get_array()
        ghosts.append(shown[-30:, -40:].max() > 1.5 * shown[:30, :40].max())
    assert ghosts == [True, False]
