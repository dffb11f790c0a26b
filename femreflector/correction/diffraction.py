"""A design for a coherent source, whose faces cancel their own diffraction.

1. The pattern's edges are softened. That field, with a flat phase, is propagated back to face 2.
2. The solver designs face 1 by rays, for the irradiance that this field has on face 2.
3. Both faces are changed by a few wavelengths, until the wave itself draws the pattern.

The transport map of step 2 starts step 3 so near its optimum that no phase vortex forms.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femreflector.correction.form_plate import plate_on
from femreflector.correction.margin import with_margin
from femreflector.correction.merit import rank
from femreflector.correction.rays.correction import for_rays, optimised_for_rays
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.light import delivered
from femreflector.delivery.wave_model import from_wave, wave_of
from femreflector.design.design import Design
from femreflector.design.face import Face, fitted_face, shared_mirror_planes
from femreflector.design.forms.fitting import in_form
from femreflector.design.solution import Solution
from femreflector.design.solving import solve_ideal
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.geometry.curvature import smallest_concave_radius
from femreflector.geometry.offsets import hull_outline
from femreflector.geometry.outlines import Outline
from femreflector.geometry.splines import grid_points
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.emitters import angular_radius
from femreflector.problem.problem import Problem
from femreflector.problem.samples import Samples
from femreflector.problem.targets import Target
from femreflector.raytrace.trace import trace_rays
from femreflector.waves.face_to_face import ROUGH_CROSS_TERM_ERROR
from femreflector.waves.face_to_plane import FaceToPlanePropagator
from femreflector.waves.mirrored import face_to_face_propagator
from femreflector.waves.propagation import NEGLIGIBLE_SPILL, wave_through
from femreflector.waves.samples import ZONE_SLOPE, FaceSampler, FaceSamples, sample_counts
from femreflector.waves.system_propagator import MOST_SAMPLES, source_fields

# These three are in Fresnel lengths √(λz), for the distance z from face 2 to the target.
MARGIN = 3.0  # how far past the outline the wanted field reaches on face 2
FINEST_FOR_RAYS = 0.25  # finer fringes are left to the matching, and not asked of rays
# The finest and the coarsest pitch of the samples of face 2. They must also resolve the faint,
# steep light from its rim, which the matching would otherwise leave as fringes on the pattern.
PITCH_LIMITS = (1 / 24, 1 / 12)

SAMPLES_ACROSS = 150  # the pattern, within those limits: three for each bin of its edges
MOST_ACROSS = 500  # samples across face 2, unless the light from face 1 needs more
SOFTNESS = 0.55  # the width, in samples, of the Gaussian that softens the pattern's edges
DIMMEST = 0.02  # of the peak: dimmer light on face 2 is left to the matching too

# The spans of a face's spline along each axis, for each sample of face 1 and of face 2. With more
# of them, the steepest light would alias.
SPANS_PER_SAMPLE = (0.345, 0.3)
FEWEST_SPANS = 24
MOST_SPANS = 150
SPAN_PER_BLUR = 0.5  # no span has to be shorter than this share of an emitter's blur on face 2
# An emitter may be a line, which blurs along one axis alone. So its blur never lowers the limit on
# the number of spans below this.
MOST_SPANS_IF_BLURRED = 100

START_TOLERANCE = 0.01  # the flux that the rays of step 2 may misplace; the matching moves more
# Light of more waves than this blurs its own fringes, so it is worth fewer samples of a face.
SHARP_WAVES = 16
MOST_IF_BLURRED = MOST_SAMPLES // 4
ESTIMATE_RAYS = 10_000  # for the quick estimate of what uncorrected faces misplace
# The wave calculation bends each facet, so it can do with facets that err so many times as much as
# rays allow. The misplaced share then changes by about a hundredth of itself.
WAVE_SLACK = 6.0


def for_waves(plain: Design) -> Design | None:
    """The best corrected design, or None if the `plain` one, designed with rays, should stay."""
    problem = plain.problem
    best = _corrected(plain) if problem.layout.collimate else _corrected_face(plain)

    # The optimiser for rays has other means, such as spilling light to gain uniformity.
    if problem.emitter and (best is None or _lacks_uniformity(best)):
        rival = _designed_for_emitter(plain)
        if rival is not None:
            best = min((rival, best or plain), key=_rank_by_wave)
    return None if best is plain else best


def optimised_for_waves(start: Design) -> Design:
    """The best design with two faces that step 3 reaches from this one, whose forms it keeps."""
    counts = _affordable_counts(start, start.made.splines)
    if counts is None:
        return _optimised_as_rays(start)
    design, _ = _matched(start, np.zeros(2), counts[1], _fresnel_length(start))
    return design


def optimised_face_for_waves(start: Design) -> Design:
    """The same for a design with one freeform face."""
    from femreflector.correction.one_face_waves import optimised_face  # slow to import

    return optimised_face(start) or _optimised_as_rays(start)


def _optimised_as_rays(start: Design) -> Design:
    """Where the wave cannot be optimised, the rays at least can."""
    problem = start.problem
    design = optimised_for_rays(start.stated_as(_incoherent(problem), start.faces))
    return design.stated_as(problem, design.faces)


def _incoherent(problem: Problem) -> Problem:
    return replace(problem, source=replace(problem.source, coherent=False))


def _corrected_face(plain: Design) -> Design | None:
    from femreflector.correction.one_face_waves import corrected_face  # slow to import

    return corrected_face(plain)


def _rank_by_wave(design: Design, meshes: FaceMeshes | None = None) -> tuple[float, float]:
    """A design's `rank` by the wave it delivers. The rank needs no wavefront, so none is found."""
    wave = wave_through(design, design.problem, meshes)
    return rank(design.problem, from_wave(design, wave, phase=False))


def _lacks_uniformity(design: Design) -> bool:
    required = design.problem.requirements.uniformity
    return required is not None and delivered(design).uniformity < required


def _designed_for_emitter(plain: Design) -> Design | None:
    """The design that treats the source's light as rays, stated for the real source again."""
    problem = plain.problem
    design = for_rays(Design.of(_incoherent(problem), plain.solution))
    if design is None:
        return None
    return Design.of(problem, design.solution, design.made.splines)


def _corrected(plain: Design) -> Design | None:
    """The design by the three steps at the top of this file.

    The result is None if the faces span too many Fresnel zones, or if the plain ones do better.
    """
    problem = plain.problem
    fresnel_length = _fresnel_length(plain)

    # A coarse sketch of the faces shows how wide face 2 can be, and how many samples both need.
    margin = MARGIN * fresnel_length + _emitter_margin(plain)
    first_sketch, second_sketch = with_margin(plain.solution, FEWEST_SPANS, margin)
    outline = second_sketch.outline
    counts = _affordable_counts(plain, (first_sketch, second_sketch))
    if counts is None:
        return None
    first_counts, second_counts = counts

    # Step 1.
    samples = FaceSampler(second_sketch)(second_counts)
    pattern = _softened(problem.target, samples)
    irradiance = _irradiance_on_face(problem, samples, pattern)

    # Step 2.
    target = _target_for_rays(problem, irradiance, samples, FINEST_FOR_RAYS * fresnel_length)
    start = _solved_for(plain, target)
    spans = np.array(SPANS_PER_SAMPLE)[:, None] * [first_counts, second_counts]
    spans = spans.clip(FEWEST_SPANS, _most_spans(plain, outline)).astype(int)
    faces = (fitted_face(start, 0, spans[0]), fitted_face(start, 1, spans[1], outline))

    # Step 3.
    unmatched = Design.of(problem, start, in_form(problem, start, faces))
    design, light = _matched(unmatched, spans[0], second_counts, fresnel_length)
    if _is_better(light, plain):
        return design
    return None


def _affordable_counts(design: Design, faces: Sequence[Face]) -> tuple[list[int], list[int]] | None:
    """The samples along each axis of both faces, or None if a correction is not worth so many."""
    problem = design.problem
    first, second = faces
    first_counts, second_counts = sample_counts(
        problem, FaceSampler(first), FaceSampler(second), sketched=True
    )
    if max(math.prod(first_counts), math.prod(second_counts)) > _most_samples(design):
        return None
    for_pattern = _counts_for_pattern(problem.target, second.outline, _fresnel_length(design))
    return list(first_counts), np.maximum(second_counts, for_pattern).astype(int).tolist()


def _fresnel_length(plain: Design) -> float:
    """√(λz) for the distance from face 2 to the target, within limits set by the pattern's size.

    Very near the target there are no fringes to speak of, and far off a wider face cannot help.
    """
    low, high = plain.problem.target.outline.box
    diagonal = abs(high - low)
    length = math.sqrt(plain.problem.wavelength_in_units * abs(plain.solution.axial.w[0]))
    return float(np.clip(length, diagonal / 300, diagonal / 3))


def _emitter_margin(plain: Design) -> float:
    """How far past the outline the light of an emitter reaches on face 2.

    The rays that leave a point of face 1 spread by the angle under which it sees the emitter.
    """
    axial = plain.solution.axial
    gap = np.linalg.norm(axial.second - axial.first)
    return float(angular_radius(plain.problem.emitter, axial.u[0]) * gap)


def _most_spans(plain: Design, outline: Outline) -> float:
    """The most spans across a face, where face 2 has this outline."""
    side = to_pairs(outline.box[1] - outline.box[0]).max()
    shortest_span = max(SPAN_PER_BLUR * _emitter_margin(plain), side / MOST_SPANS)
    return max(round(side / shortest_span), MOST_SPANS_IF_BLURRED)


def _most_samples(plain: Design) -> int:
    """The most samples of a face for which a correction is worth its time."""
    problem = plain.problem
    waves = problem.source.waves(plain.solution.axial.first, problem.units, 4 * SHARP_WAVES)
    return MOST_IF_BLURRED if len(waves) > SHARP_WAVES else MOST_SAMPLES


def _counts_for_pattern(target: Target, outline: Outline, fresnel_length: float) -> np.ndarray:
    """The samples along each axis that the pattern needs, on a face 2 with this outline."""
    low, high = target.outline.box
    finest, coarsest = np.multiply(PITCH_LIMITS, fresnel_length)
    pitch = np.clip(to_pairs(high - low) / SAMPLES_ACROSS, finest, coarsest)
    face_sides = to_pairs(outline.box[1] - outline.box[0])
    return np.minimum(face_sides / pitch, MOST_ACROSS)


def _softened(target: Target, second: FaceSamples) -> np.ndarray:
    """The wanted amplitude on the target plane, on the grid of face 2 and with a flux of 1."""
    from scipy.ndimage import gaussian_filter

    # Each sample sums 4 × 4 points of its cell.
    fractions = (np.arange(4) - 1.5) / 4
    offsets = (fractions[:, None] * second.pitch[0] + 1j * fractions * second.pitch[1]).ravel()
    irradiance = sum(target.density(grid_points(second.grid) + offset) for offset in offsets)

    amplitude = gaussian_filter(np.sqrt(irradiance), SOFTNESS, mode="constant")
    return amplitude / np.sqrt((amplitude**2).sum() * second.pitch.prod())


def _irradiance_on_face(problem: Problem, second: FaceSamples, pattern: np.ndarray) -> np.ndarray:
    """The irradiance on the grid of face 2 that gives the amplitude `pattern` on the target."""
    to_plane = FaceToPlanePropagator(problem, second)
    field = to_plane.back_propagated(problem.layout.target_distance, pattern)
    return second.on_grid(abs2(field).astype(float))


def _target_for_rays(
    problem: Problem, irradiance: np.ndarray, second: FaceSamples, blur: float
) -> Target:
    """An irradiance on the grid of face 2 as a target, without its fine fringes and dim wings."""
    from scipy.ndimage import gaussian_filter

    level = gaussian_filter(irradiance, blur / second.pitch)
    level /= level.max()
    bright = grid_points(second.grid)[level > DIMMEST]
    outline = hull_outline(bright, problem.target.outline.center, problem.mirror_planes.on_target)

    corner = complex(second.grid[0][0], second.grid[1][0]) - complex(*second.pitch) / 2
    low = corner - outline.origin
    high = low + complex(*(second.pitch * level.shape))
    values = np.maximum(level, DIMMEST / 2).astype(np.float32)
    return Target(outline, Samples(values, 1.0, low, high))


def _solved_for(plain: Design, target: Target) -> Solution:
    """A rough solution for another target, or the plain solution if that does not converge."""
    settings = plain.problem.solver
    rough = replace(settings, tolerance=settings.tolerance or START_TOLERANCE)
    solution = solve_ideal(replace(plain.solution.problem, target=target, solver=rough))
    return solution if solution.converged else plain.solution


def _matched(
    start: Design, first_spans: np.ndarray, second_counts: list[int], fresnel_length: float
) -> tuple[Design, Delivered]:
    """The best design that wavefront matching reaches from this one's faces, and its light.

    Face 1 is sampled finely enough for `first_spans`, and face 2 gets `second_counts` samples.
    """
    from femreflector.correction.matching import matched_designs  # slow to import
    from femreflector.correction.round_waves import matched_round

    # Tilted waves are not round. But an asphere needs the central wave's correction as its start.
    problem = start.problem
    is_one_wave = len(problem.source.waves(start.solution.axial.first, problem.units, 4)) == 1
    round_trials = []
    if is_one_wave or problem.optic.has_equations:
        design = matched_round(start)
        if design is not None:
            start = design
            round_trials.append((design, delivered(design)))
    if is_one_wave and round_trials:
        return round_trials[0]

    faces = start.made.splines
    wavelength = problem.wavelength_in_units
    first_sampler = FaceSampler(faces[0])
    second_sampler = FaceSampler(faces[1])
    first_counts, _ = sample_counts(problem, first_sampler, second_sampler)
    for_spline = first_spans / SPANS_PER_SAMPLE[0]
    first = first_sampler(np.maximum(first_counts, for_spline).astype(int))
    second = second_sampler(second_counts)

    to_plane = FaceToPlanePropagator(problem, second)
    planes = shared_mirror_planes(problem, faces)
    face_to_face = face_to_face_propagator(
        problem, first, second, wavelength, ROUGH_CROSS_TERM_ERROR, planes
    )

    fields, _ = source_fields(problem, first, most_waves=1, wavelength=wavelength)
    first_zones = ZONE_SLOPE * np.array(first_counts)
    first_plate = plate_on(faces[0], first, fields[0], first_zones, planes.on_source)

    pattern = _softened(problem.target, second)
    wanted_field = to_plane.back_propagated(problem.layout.target_distance, pattern)
    second_zones = second.pitch * second_counts / fresnel_length
    second_plate = plate_on(faces[1], second, wanted_field, second_zones, planes.on_target)

    trials = matched_designs(
        problem, start.solution, face_to_face, to_plane, first_plate, second_plate
    )
    return min([*round_trials, *trials], key=lambda trial: rank(problem, trial[1]))


def _is_better(light: Delivered, plain: Design) -> bool:
    """Whether this light ranks before that of the uncorrected faces.

    Their wave is slow to find. The estimate from a trace errs low, so it can settle the question.
    """
    wavelength = plain.problem.source.wavelength
    traced = trace_rays(plain, rays=ESTIMATE_RAYS, mirrors=plain.made.coarse, wavelength=wavelength)
    estimate = traced.diffraction
    assert estimate is not None
    shortfall, waste = rank(plain.problem, light)
    if estimate.misplaced > waste and not shortfall:
        return True

    # Uncorrected faces that must be rounded for the tool will not deliver what their wave shows.
    # Corrected ones have finer spans and lose less by that, so a sound correction stands.
    meshes = plain.solution.rough_meshes(WAVE_SLACK)
    first_from_air = plain.problem.system.interfaces[0].from_air(meshes[0])
    tool_radius = plain.problem.optic.smallest_radius or 0
    is_sound = wave_of(light).arrived > 1 - NEGLIGIBLE_SPILL
    if is_sound and smallest_concave_radius(first_from_air) < tool_radius:
        return True
    return (shortfall, waste) < _rank_by_wave(plain, meshes)
