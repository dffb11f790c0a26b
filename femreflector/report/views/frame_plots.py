"""A camera's frame before and after the beam was found in it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from femreflector.geometry.coordinates import to_pairs
from femreflector.problem.problem import Problem
from femreflector.problem.samples import Samples

_DIMMEST = 1e-3  # of the peak. The scale is logarithmic, since faint light decides the widths.


def frame_views(problem: Problem) -> dict[str, np.ndarray]:
    """The values of each picture by its title. There are none unless the source is a frame."""
    frame = problem.source.profile
    if not isinstance(frame, Samples) or frame.recorded is None:
        return {}
    return {"The frame as recorded": frame.recorded, "The beam that was found": frame.values}


def draw_frame(axes: Axes, problem: Problem, values: np.ndarray, title: str) -> None:
    """Draw values that fill the frame's box, with the aperture as a dotted line."""
    frame = problem.source.profile
    assert isinstance(frame, Samples)
    extent = frame.low.real, frame.high.real, frame.low.imag, frame.high.imag
    levels = (values / values.max()).clip(min=_DIMMEST)
    norm = LogNorm(_DIMMEST, 1)
    image = axes.imshow(levels.T, origin="lower", extent=extent, norm=norm, cmap="magma")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label="share of the peak")

    rim = problem.aperture.boundary(128)
    x, y = to_pairs(np.append(rim, rim[0])).T
    axes.plot(x, y, color="white", linestyle=":", linewidth=0.8, scalex=False, scaley=False)
    units = problem.units
    axes.set(title=title, xlabel=f"along e1 ({units})", ylabel=f"along e2 ({units})")
