"""One freeform face: a census of random jobs with no lengths, and a solve's time against two."""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import outcomes
from meters import Rows, timed

import femreflector as fr
from femreflector.pipeline import design_for

JOBS = 50
ADVICE = r'(\w+\.\w+) = (\[.*?\]|"\w+"|[\d.]*\d)(?=, \w+\.\w+ =|\. That catches|$)'


def random_problem(seed: int) -> fr.Problem:
    """LEDs, diodes and beams, to patterns that are 10° to 110° wide, and may lean or lie aside."""
    random = np.random.default_rng(seed)
    between = random.uniform
    has_lens = random.random() < 0.65
    kind = random.integers(4)

    cone = between(8, 30) / np.array([1, between(1, 2.5)])
    source = [
        fr.Lambertian(half_angle=between(30, 75 if has_lens else 45), housing_radius=between(0, 4)),
        fr.Source(half_angle=between(10, 40)),
        fr.LaserDiode(divergence=tuple(1.4 * cone), half_angle=tuple(cone)),
        fr.Beam(diameter=tuple(between(1, 25) / np.array([1, between(1, 2)]))),
    ][kind]

    distance = 10 ** between(2.3, 3.7)
    half_angle = [between(25, 55), between(10, 45), between(5, 35), between(5, 28)][kind]
    a = distance * np.tan(np.radians(half_angle if has_lens else min(half_angle, 25)))
    b = a / between(1, 2)
    a, b = random.permutation([a, b])
    center = tuple(between(-0.3, 0.3, 2) * [a, b] * (random.random() < 0.3))
    target = [
        fr.Target(fr.Disc(a, center)),
        fr.Target(fr.Ellipse((a, b), center)),
        fr.Target(fr.Rectangle((2 * a, 2 * b), center=center)),
        fr.Target(fr.Rectangle((2 * a, a / between(3, 20)), center=center)),
        fr.Target(fr.Polygon([(-a, -b), (a, -b / 2), (a / 2, b), (-a / 2, b / 2)], center)),
        fr.Target(fr.Disc(a, center), fr.Ring(a / 2, a / 10, floor=0.2)),
    ][random.integers(6)]

    direction = {"polar_angle": between(80, 150), "azimuth": between(0, 360)}
    lens = None
    if has_lens:
        direction["polar_angle"] = between(0, 15) * (random.random() < 0.3)
        entry = random.choice([None, "flat", "dome"], p=[0.7, 0.15, 0.15])
        lens = fr.Lens(index=between(1.45, 1.7), entry=entry)
    layout = fr.Layout(target_distance=distance, collimate=False, **direction)
    mirrors = fr.Mirrors() if has_lens else fr.Mirrors(coating="aluminium")
    return fr.Problem(source, target, layout, lens=lens, mirrors=mirrors)


def faults(problem: fr.Problem, design: fr.Design) -> dict[str, object]:
    return outcomes.traced_faults(design)


def census(scale: float) -> Rows:
    share = scale * JOBS / outcomes.PROBLEMS
    return outcomes.census("jobs for one face", random_problem, faults, ADVICE, share)


def against_two_faces(scale: float) -> Rows:
    """The solve alone, for a point and with the losses of bare acrylic."""
    wall = fr.Problem(
        fr.Lambertian(half_angle=60),
        fr.Target(fr.Rectangle((1600, 1000))),
        fr.Layout(target_distance=1000, collimate=False),
        lens=fr.Lens(index=1.4906, distance=4, thickness=6),
    )
    collimator = fr.example("lens_led")
    one, _ = timed(lambda: design_for(wall))
    two, _ = timed(lambda: design_for(collimator))
    ratio = f"{one / two:.2f} times as long"
    yield "A wall's lens against lens_led", f"{two:.2f} s", f"{one:.2f} s", ratio


def focus_command(scale: float) -> Rows:
    """The whole command, with its trace and its pictures."""
    with tempfile.TemporaryDirectory() as out:
        design = [sys.executable, "-m", "femreflector", "design", "--out", out, "--example"]
        unit, focus = (
            timed(partial(subprocess.run, [*design, name], check=True, capture_output=True))[0]
            for name in ("uniform_skew", "focus_square")
        )
    result = f"{focus / unit:.1f} times as long"
    yield "`design` of focus_square", f"{unit:.1f} s for uniform_skew", f"{focus:.1f} s", result
