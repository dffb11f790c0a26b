"""What fine slopes do to a wave, on average over many faces."""

import numpy as np

from femreflector.design.design import Design
from femreflector.geometry.coordinates import to_pairs
from femreflector.raytrace.blur import scatter_spread
from femreflector.raytrace.sequential import SequentialTracer
from femreflector.waves.wave import Wave

FAR = 1e9  # on a plane so far away, the place of a ray tells only its direction
# What the figures say of the model, for each of these keys that the faces have.
NOTES = {
    "rms_slope": "rms_slope blurs the wave's pattern as it would that of rays, and is not designed "
    "for; the speckle of a real face, and this blur along the beam, are not shown",
    "roughness": "what roughness scatters is lost, and does not interfere with the wave",
}


def scattered(design: Design, wave: Wave) -> tuple[np.ndarray, str | None]:
    """The wave's cells, blurred by a Gaussian as wide as the rays' scatter.

    The second result is a note on how scatter is modelled, or None if the faces have none.
    """
    optic = wave.problem.optic
    cells = wave.cells
    if optic.rms_slope:
        from scipy.ndimage import gaussian_filter  # slow to import

        low, high = wave.box
        cell_size = to_pairs(np.array(high - low)) / len(cells)
        sigma_in_cells = scatter_spread(_tracer(design, wave), wave.distance) / cell_size
        cells = gaussian_filter(cells, sigma_in_cells, mode="constant")

    notes = [text for key, text in NOTES.items() if getattr(optic, key)]
    return cells, "; ".join(notes) if notes else None


def scatter_angle(design: Design, wave: Wave) -> float:
    """The RMS angle, in radians, by which fine slopes turn the rays of that wave's source."""
    if not wave.problem.optic.rms_slope or wave.problem.layout.focal_length is not None:
        return 0.0  # the cone of a focus is far wider than any such turn
    return float(np.linalg.norm(scatter_spread(_tracer(design, wave), FAR) / FAR))


def _tracer(design: Design, wave: Wave) -> SequentialTracer:
    """A tracer for the wave's source, through the solver's coarse meshes."""
    return SequentialTracer.of(wave.problem, design.solution.coarse, design.solution.analyses)
