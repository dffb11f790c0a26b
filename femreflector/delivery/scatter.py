"""What fine slopes do to a wave, on average over many faces."""

import numpy as np

from femreflector.design.design import Design
from femreflector.geometry.coordinates import to_pairs
from femreflector.raytrace.blur import scatter_spread
from femreflector.raytrace.sequential import SequentialTracer
from femreflector.waves.wave import Wave

FAR = 1e9  # on a plane so far away, the place of a ray tells only its direction
NOTES = {
    "rms_slope": "rms_slope blurs the wave's pattern as it would that of rays, and is not designed "
    "for; the speckle of a real face, and this blur along the beam, are not shown",
    "roughness": "what roughness scatters is lost, and does not interfere with the wave",
}


def scattered(design: Design, wave: Wave) -> tuple[np.ndarray, str | None]:
    """The wave's cells under a Gaussian as wide as the rays' scatter, and how that is modelled."""
    optic = wave.problem.optic
    cells = wave.cells
    if optic.rms_slope:
        from scipy.ndimage import gaussian_filter  # slow to import

        tracer = SequentialTracer.of(wave.problem, design.solution.coarse, design.solution.analyses)
        cell = to_pairs(np.array(wave.box[1] - wave.box[0])) / len(cells)
        cells = gaussian_filter(
            cells, scatter_spread(tracer, wave.distance) / cell, mode="constant"
        )
    return cells, "; ".join(text for key, text in NOTES.items() if getattr(optic, key)) or None


def scatter_angle(design: Design, wave: Wave) -> float:
    """The RMS angle, in radians, by which fine slopes turn the rays of that wave's source."""
    if not wave.problem.optic.rms_slope:
        return 0.0
    tracer = SequentialTracer.of(wave.problem, design.solution.coarse, design.solution.analyses)
    return float(np.linalg.norm(scatter_spread(tracer, FAR) / FAR))
