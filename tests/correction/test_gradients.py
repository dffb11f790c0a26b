"""The optimiser: its gradients against finite differences, and its constraints."""

from dataclasses import replace

import numpy as np
import pytest
from real_cases import die

import femreflector as fr
from femreflector.correction.coating import solve_coated
from femreflector.correction.margin import with_margin
from femreflector.correction.merit import Merit, Resolution, rank
from femreflector.correction.optimiser import Constraint, minimise
from femreflector.correction.rays.objective import Goals, RayObjective, face_grids
from femreflector.correction.rays.room import Room
from femreflector.delivery.ray_model import from_trace
from femreflector.design.design import Design
from femreflector.raytrace.pattern import WantedPattern
from femreflector.raytrace.trace import trace_rays

ROUGH = fr.SolverSettings(tolerance=0.03)
EVERYTHING = fr.Requirements(
    misplaced=0.01, uniformity=0.95, efficiency=0.98, peak=0.05, arrival_angle=0.01
)


def white_led_in_a_lens():
    source = fr.Lambertian(half_angle=25, emitter_radius=0.3, spectrum=(450, 650))
    lens = fr.Lens(material="polycarbonate", distance=10, thickness=22, rms_slope=2e-3)
    target = fr.Target(fr.Rectangle((16, 12), center=(1, -0.5)))
    return fr.Problem(source, target, fr.Layout(target_distance=70, polar_angle=4), lens=lens)


def multimode_beam_on_metal():
    source = fr.Beam(diameter=(3, 2.4), m2=30, wavelength=1000, coherent=False, spread=0.1)
    layout = fr.Layout(
        target_distance=60, polar_angle=15, reduced_path_length=30, first_mirror_distance=20
    )
    target = fr.Target(fr.Ellipse((4, 3), center=(-25, 4)), fr.Gaussian(5))
    return fr.Problem(source, target, layout, mirrors=fr.Mirrors(coating="aluminium"))


def led_in_a_symmetric_lens():
    lens = fr.Lens(index=1.5, distance=10, thickness=22)
    source = fr.Lambertian(half_angle=25, emitter_size=(0.6, 0.3))
    return fr.Problem(
        source, fr.Target(fr.Rectangle((16, 12))), fr.Layout(target_distance=70), lens=lens
    )


def with_splines(problem):
    solution = solve_coated(replace(problem, solver=ROUGH))
    return Design.of(problem, solution, with_margin(solution, spans=12, margin=1.0))


def assert_is_gradient(function, here, step, rel):
    """Along the gradient itself, and along another direction that is not at right angles to it."""
    _, gradient = function(here)
    mixed = gradient * np.random.default_rng(0).uniform(-0.5, 2, gradient.shape)
    for direction in (gradient, mixed):
        move = step * direction / np.linalg.norm(direction)
        rise = function(here + move)[0] - function(here - move)[0]
        assert rise == pytest.approx(2 * np.sum(move * gradient), rel=rel)


@pytest.mark.parametrize(
    "make", [die, white_led_in_a_lens, multimode_beam_on_metal, led_in_a_symmetric_lens]
)
def test_the_gradient_of_the_rays_cost_on_each_face(make):
    design = with_splines(replace(make(), requirements=EVERYTHING))
    traced = trace_rays(design, rays=20_000)
    objective = RayObjective(design, Goals.of(design, rms_angle=0.9 * traced.tilt), rays=8000)
    objective.calibrate(from_trace(design, traced), traced.tilt, smoothing=1.5)

    for face, part in enumerate(np.split(np.arange(objective.size), 2)):

        def on_one_face(coefficients, part=part):
            everything = np.zeros(objective.size)
            everything[part] = coefficients
            cost, gradient = objective(everything)
            return cost, gradient[part]

        scale = np.ptp(design.faces[face].spline.coefficients)
        assert_is_gradient(on_one_face, np.zeros(len(part)), step=1e-7 * scale, rel=0.04)


def test_the_gradient_of_the_room_and_that_it_is_free_at_the_start():
    design = with_splines(die())
    limited = replace(
        design.problem, mirrors=fr.Mirrors(smallest_radius=0.7 * min(design.made.radii))
    )
    points = np.r_[np.zeros((1, 3)), design.mirrors[0].points, design.mirrors[1].points]
    layout = replace(limited.layout, envelope=tuple(1.01 * np.ptp(points, axis=0)))
    limited = Design.of(replace(limited, layout=layout), design.solution, design.faces)
    grids = face_grids(design.faces)
    room = Room(limited, grids)
    unchanged = np.array([grid.unchanged for grid in grids])
    assert room(unchanged)[0] == 0

    def cost(channels):
        value, gradients = room(channels)
        return value, np.array(gradients)

    moved = unchanged.copy()
    moved[0, 0] *= 0.8  # face 1 leaves the box
    rippled = unchanged.copy()
    rippled[1, 1] += 0.05 * np.sin(np.arange(unchanged.shape[-1]))[:, None]
    for channels in (moved, rippled):
        assert cost(channels)[0] > 0
        assert_is_gradient(cost, channels, step=1e-6, rel=1e-3)


@pytest.mark.parametrize("subcells", [None, (200, 400)])
def test_the_gradient_of_the_merit_for_rays_and_for_waves(subcells):
    problem = die(requirements=EVERYTHING)
    wanted = WantedPattern(problem.target)
    resolution = Resolution.of_waves(wanted, subcells) if subcells else Resolution.of_rays(wanted)
    flux = np.random.default_rng(1).uniform(0.2, 1.8, resolution.cells) / np.prod(resolution.cells)
    assert_is_gradient(Merit(problem, resolution), flux, step=1e-8, rel=1e-4)


def test_multipliers_bring_a_search_onto_its_constraint():
    """The nearest point to (1, 1) with x + y ≤ 1.9 is (0.95, 0.95)."""
    constraint = Constraint(weight=1.0)

    def objective(point):
        penalty, slope = constraint(point.sum() - 1.9)
        return np.sum((point - 1) ** 2) + penalty, 2 * (point - 1) + slope

    point = np.zeros(2)
    for _ in range(5):
        point = minimise(objective, point, evaluations=30, gain=0)
        objective(point)
        constraint.update_multiplier()
    assert point == pytest.approx([0.95, 0.95], abs=1e-4)


def test_a_met_requirement_ranks_before_any_amount_of_light():
    design = with_splines(die())
    light = from_trace(design, trace_rays(design, rays=2000))

    def ranked(needs, uniformity, on_target):
        figures = replace(light.figures, uniformity=uniformity, peak=0.1)
        changed = replace(light, figures=figures, on_target=on_target, misplaced=1 - on_target)
        return rank(die(requirements=needs), changed)

    even = fr.Requirements(uniformity=0.9)
    assert ranked(even, 0.92, 0.9) < ranked(even, 0.99, 0.7) < ranked(even, 0.89, 0.99)
    assert ranked(fr.Requirements(), 0.5, 0.99) < ranked(fr.Requirements(), 0.92, 0.9)


@pytest.mark.parametrize("is_hard", [False, True])
@pytest.mark.parametrize("excess", [-0.1, 0.003, 0.05, 0.4])
def test_a_constraint_gives_the_slope_of_its_cost(excess, is_hard):
    constraint = Constraint(2.0, is_hard)
    rise = constraint(excess + 1e-7)[0] - constraint(excess - 1e-7)[0]
    assert constraint(excess)[1] == pytest.approx(rise / 2e-7, rel=1e-6)
