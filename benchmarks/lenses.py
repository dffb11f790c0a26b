"""Lenses: a census of random problems with no lengths, and the time of a solve against mirrors."""

import numpy as np
import outcomes
from meters import Rows, timed

import femreflector as fr

ADVICE = r"(\w+\.\w+) = (\[.*?\]|[\d.]*\d)"


def random_problem(seed: int) -> fr.Problem:
    """Cones of up to ±35°, or beams, to patterns whose sides are within 2 : 1."""
    random = np.random.default_rng(seed)
    between, size = random.uniform, 10 ** random.uniform(0.5, 1.7)
    cone = between(8, 35) / np.array([1, between(1, 2.2)])
    source = [
        fr.Source(half_angle=cone[0]),
        fr.Lambertian(half_angle=between(15, 35), housing_radius=size * between(0, 0.2)),
        fr.LaserDiode(divergence=tuple(1.4 * cone), half_angle=tuple(cone)),
        fr.Beam(diameter=tuple(size * between(0.2, 1.2) / np.array([1, between(1, 1.6)]))),
    ][random.integers(4)]
    a, b = random.permutation([size / 2, size / 2 / between(1, 2)])
    target = [
        fr.Target(fr.Disc(a)),
        fr.Target(fr.Ellipse((a, b))),
        fr.Target(fr.Rectangle((2 * a, 2 * b))),
        fr.Target(fr.Polygon([(-a, -b), (a, -b / 2), (a / 2, b), (-a / 2, b / 2)])),
        fr.Target(fr.Disc(a), fr.Gaussian(a)),
        fr.Target(fr.Disc(a), fr.Ring(a / 2, a / 10, floor=0.2)),
    ][random.integers(6)]
    turn = between(0, 12) * (random.random() < 0.3)
    layout = fr.Layout(target_distance=size * between(3, 20), polar_angle=turn)
    return fr.Problem(source, target, layout, lens=fr.Lens(index=between(1.45, 1.8)))


def faults(problem: fr.Problem, design: fr.Design) -> dict[str, object]:
    return outcomes.traced_faults(design)


def census(scale: float) -> Rows:
    return outcomes.census("lenses with no lengths", random_problem, faults, ADVICE, scale)


def against_mirrors(scale: float) -> Rows:
    """The solve and the meshes of the faces, without the trace that judges a coated design."""
    from femreflector.pipeline import design_for

    lens, mirrors = (
        timed(lambda name=name: design_for(fr.example(name)).mirrors)[0]
        for name in ("lens_led", "led_square")
    )
    ratio = f"{lens / mirrors:.1f} times as long"
    yield "lens_led against led_square", f"{mirrors:.2f} s", f"{lens:.2f} s", ratio
