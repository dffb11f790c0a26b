"""A design for a coherent source, whose faces cancel their own diffraction.

1. The pattern's edges are softened. That field, with a flat phase, is carried back to face 2.
2. The solver designs face 1 by rays, for the irradiance that it has there.
3. Both faces are changed by a few wavelengths, until the wave itself draws the pattern.

The transport map of step 2 starts step 3 so near its end that no vortex forms.
"""

import math
from dataclasses import replace

import numpy as np

from femreflector.correction.emitter import for_emitter
from femreflector.correction.margin import with_margin
from femreflector.correction.plate import Plate
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.light import delivered
from femreflector.design.design import Design
from femreflector.design.face import fitted_face
from femreflector.design.solving import solve_ideal
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.geometry.offsets import hull_outline
from femreflector.geometry.splines import grid_points
from femreflector.problem.emitters import angular_radius
from femreflector.problem.samples import Samples
from femreflector.problem.targets import Target
from femreflector.raytrace.trace import trace_rays
from femreflector.waves.face_to_face import ROUGHLY, FaceToFacePropagator
from femreflector.waves.face_to_plane import FaceToPlanePropagator
from femreflector.waves.propagation import propagate
from femreflector.waves.samples import ZONE_SLOPE, FaceSampler, FaceSamples, sample_counts
from femreflector.waves.system_propagator import MOST, source_fields
from femreflector.waves.wave import wave_of

# In Fresnel lengths of the way from face 2 to the target:
REACH = 3.0  # how far past the outline the wanted field reaches on face 2
FRINGES = 0.25  # finer ones are left to the matching, and not asked of rays
# The finest and the coarsest pitch of the samples of face 2. They must hold the faint, steep
# light from its rim too, which the matching would otherwise leave as fringes on the pattern.
PITCH = 1 / 24, 1 / 12
ACROSS = 150  # samples across the pattern, within those limits: three for each bin of its edges
SOFTNESS = 0.55  # samples: the width of the Gaussian that softens the pattern's edges
MOST_ACROSS = 500  # samples of face 2, unless the way from face 1 needs more
DIMMEST = 0.02  # of the peak: dimmer light on face 2 is left to the matching too
# A face's spans along each axis: for each sample of face 1 and of face 2, and the fewest and
# the most. With more of them, the steepest light would alias.
SPANS_PER_SAMPLE = (0.345, 0.3)
SPANS = (24, 150)
START_TOLERANCE = 0.01  # misplaced by the rays of step 2; the matching moves more than that
# Light of more waves than these blurs its own fringes, and is worth fewer samples of a face.
SHARP_WAVES = 16
MOST_IF_BLURRED = MOST // 4
ESTIMATE_RAYS = 10_000
RIPPLE = 0.15, 0.03  # its cost in misplaced flux: at first, and if requirements.misplaced is missed


def for_waves(plain: Design) -> Design | None:
    """The best design, unless that is the plain one."""
    problem = plain.problem
    found = _matched(plain)
    # An emitter's blur has levers of its own, such as a larger pattern for a uniformity.
    wanted = problem.requirements.uniformity
    if problem.emitter and (found is None or (wanted and delivered(found).uniformity < wanted)):
        rays = replace(problem, source=replace(problem.source, coherent=False))
        if other := for_emitter(Design.of(rays, plain.solution)):
            rivals = Design.of(problem, other.solution, other.made.splines), found or plain
            found = min(rivals, key=lambda design: _shortfall(delivered(design), wanted))
    return None if found is plain else found


def _shortfall(light: Delivered, uniformity: float | None) -> tuple[float, float]:
    return max((uniformity or 0) - light.uniformity, 0), light.misplaced


def _matched(plain: Design) -> Design | None:
    """None where the faces span too many zones for it, or plain ones do better."""
    problem = plain.problem
    solution = plain.solution
    from femreflector.correction.matching import Merit, matched  # slow to import

    wavelength = problem.wavelength_in_units
    plane = problem.layout.target_distance
    low, high = problem.target.outline.box
    zone = math.sqrt(wavelength * abs(solution.axial.w[0]))
    # Very near, there are no fringes to speak of; and far off, a wider face cannot help.
    zone = float(np.clip(zone, abs(high - low) / 300, abs(high - low) / 3))
    faces = with_margin(solution, SPANS[0], REACH * zone + _emitter_reach(plain))
    wide = faces[1].outline
    samplers = (FaceSampler(faces[0]), FaceSampler(faces[1]))
    first, second = sample_counts(problem, *samplers, sketched=True)
    waves = problem.source.waves(solution.axial.first, problem.units, 4 * SHARP_WAVES)
    blurred = len(waves) > SHARP_WAVES
    if max(math.prod(first), math.prod(second)) > (MOST_IF_BLURRED if blurred else MOST):
        return None
    pitch = np.clip(to_pairs(high - low) / ACROSS, *np.multiply(PITCH, zone))
    needed = to_pairs(wide.box[1] - wide.box[0]) / pitch
    second = np.maximum(second, np.minimum(needed, MOST_ACROSS)).astype(int).tolist()

    samples = samplers[1](second)
    pattern = _softened(problem.target, samples)
    wanted = abs2(FaceToPlanePropagator(problem, samples).back(plane, pattern)).astype(float)
    target = _for_rays(samples.on_grid(wanted), samples, FRINGES * zone, wide.center)
    rough = replace(problem.solver, tolerance=problem.solver.tolerance or START_TOLERANCE)
    start = solve_ideal(replace(solution.problem, target=target, solver=rough))
    start = start if start.converged else solution

    spans = (np.c_[list(SPANS_PER_SAMPLE)] * [first, second]).clip(*SPANS).astype(int)
    faces = fitted_face(start, 0, spans[0]), fitted_face(start, 1, spans[1], wide)
    first = sample_counts(problem, FaceSampler(faces[0]), FaceSampler(faces[1]))[0]
    near = FaceSampler(faces[0])(np.maximum(first, spans[0] / SPANS_PER_SAMPLE[0]).astype(int))
    far = FaceSampler(faces[1])(second)
    beam = FaceToPlanePropagator(problem, far)
    gap = FaceToFacePropagator(problem, near, far, wavelength, ROUGHLY)
    lit = source_fields(problem, near, 1, wavelength)[0][0]
    one = Plate(faces[0], near, lit, ZONE_SLOPE * np.array(first))
    two = Plate(faces[1], far, beam.back(plane, pattern), far.pitch * second / zone)
    trials = []
    merits = (Merit(problem, beam, ripple) for ripple in RIPPLE)
    for found, leaving in matched(problem, gap, one, two, merits):
        wave = wave_of(problem, beam, leaving, 1.0)
        trials.append((wave.misplaced, Design.of(problem, start, found)))
        if wave.misplaced <= (problem.requirements.misplaced or 1):
            break
    misplaced, best = min(trials, key=lambda trial: trial[0])
    return best if problem.requirements.uniformity or _is_worse(plain, misplaced) else None


def _emitter_reach(plain: Design) -> float:
    """Past the outline on face 2. A face keeps the angle under which it sees the emitter."""
    emitter = plain.problem.emitter
    axial = plain.solution.axial
    gap = np.linalg.norm(axial.second - axial.first)
    return float(angular_radius(emitter, axial.u[0]) * gap)


def _is_worse(plain: Design, misplaced: float) -> bool:
    """Whether uncorrected faces misplace more. Their wave is slow, and the estimate is low."""
    wavelength = plain.problem.source.wavelength
    mirrors = plain.made.coarse
    estimate = trace_rays(
        plain, rays=ESTIMATE_RAYS, mirrors=mirrors, wavelength=wavelength
    ).diffraction
    assert estimate is not None
    return estimate.misplaced > misplaced or propagate(plain).misplaced > misplaced


def _softened(target: Target, second: FaceSamples) -> np.ndarray:
    """The wanted amplitude on the grid of face 2, with a flux of 1."""
    from scipy.ndimage import gaussian_filter

    fine = (np.arange(4) - 1.5) / 4
    offsets = (fine[:, None] * second.pitch[0] + 1j * fine * second.pitch[1]).ravel()
    level = sum(target.density(grid_points(second.grid) + offset) for offset in offsets)
    amplitude = gaussian_filter(np.sqrt(level), SOFTNESS, mode="constant")
    return amplitude / np.sqrt((amplitude**2).sum() * second.pitch.prod())


def _for_rays(
    wanted: np.ndarray, second: FaceSamples, width: float, center: tuple[float, float]
) -> Target:
    from scipy.ndimage import gaussian_filter

    level = gaussian_filter(wanted, width / second.pitch)
    level /= level.max()
    outline = hull_outline(grid_points(second.grid)[level > DIMMEST], center)
    corner = complex(second.grid[0][0], second.grid[1][0]) - complex(*second.pitch) / 2
    low = corner - outline.origin
    values = np.maximum(level, DIMMEST / 2).astype(np.float32)
    return Target(outline, Samples(values, 1.0, low, low + complex(*second.pitch * level.shape)))
