"""The plots of a wave: how its pattern holds along the beam, and its wavefront."""

import numpy as np
from matplotlib.axes import Axes

from femreflector.formats.report_file import Report
from femreflector.report.views.plots import VIEWS, colour_key, label_plane

_LEAST_PHASE_RANGE = 0.01  # waves: the colour scale of a wavefront reaches at least so far each way


def draw_side_view(axes: Axes, report: Report) -> None:
    """Draw the irradiance over a3 and a1, with the target plane and the range where it holds."""
    light = report["delivered"]
    units = report["units"]
    side_view = np.array(report["patterns"]["delivered"]["side"], float)  # [along a3, along a1]

    # The unit of irradiance is the median of the bright part of the middle plane.
    middle_plane = side_view[len(side_view) // 2]
    plateau = np.median(middle_plane[middle_plane >= middle_plane.max() / 4])

    nearest, farthest = light["holds"]["searched"]
    (least_a1, _), (most_a1, _) = light["box"]
    image = axes.imshow(
        side_view.T / plateau,
        origin="lower",
        extent=(nearest, farthest, least_a1, most_a1),
        cmap="inferno",
        vmin=0,
        vmax=1.6,
        aspect="auto",
    )
    is_focus = "focus" in report  # its planes are given by their defocus
    axes.axvline((nearest + farthest) / 2, color="white", linewidth=0.8)
    for end in light["holds"]["range"] or ():
        axes.axvline(end, color="white", linestyle=":", linewidth=0.8)
    axes.set_title("Through the focus" if is_focus else "Along the beam, from the side")
    along = "defocus" if is_focus else "a3"
    axes.set(xlabel=f"{along} ({units})\ndotted: where the pattern holds", ylabel=f"a1 ({units})")
    colour_key(axes, image, "relative irradiance")


def draw_wavefront(axes: Axes, report: Report) -> None:
    """Map the phase on the target plane, in waves. It is grey where there is no light."""
    phase = np.array(report["patterns"]["delivered"]["phase"], float)
    low, high = (complex(*corner) for corner in report["delivered"]["box"])
    limit = max(float(np.nanquantile(abs(phase), 0.99)), _LEAST_PHASE_RANGE)
    image = axes.imshow(
        phase.T,
        origin="lower",
        extent=(low.real, high.real, low.imag, high.imag),
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
    )
    axes.set_facecolor("0.85")
    label_plane(axes, "Wavefront", high - low, ("a1", "a2"), report["units"], VIEWS["beam"])
    colour_key(axes, image, "waves")
