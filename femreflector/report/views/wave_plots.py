"""The plots of a wave: how it holds along the beam, and its wavefront."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from femreflector.formats.report_file import Report
from femreflector.report.views.plots import VIEWS, colour_key, plane


def draw_side_view(axes: Axes, report: Report) -> None:
    light = report["delivered"]
    units = report["units"]
    side = np.array(report["patterns"]["delivered"]["side"], float)
    (low, _), (high, _) = light["box"]
    section = side[len(side) // 2]
    level = np.median(section[section >= section.max() / 4])
    extent = *light["holds"]["searched"], low, high
    style: dict[str, Any] = {"cmap": "inferno", "vmin": 0, "vmax": 1.6, "aspect": "auto"}
    image = axes.imshow(side.T / level, origin="lower", extent=extent, **style)
    axes.axvline(light["distance"], color="white", linewidth=0.8)
    for end in light["holds"]["range"] or ():
        axes.axvline(end, color="white", linestyle=":", linewidth=0.8)
    axes.set_title("Along the beam, from the side")
    axes.set(xlabel=f"a3 ({units})\ndotted: where the pattern holds", ylabel=f"a1 ({units})")
    colour_key(axes, image, "relative irradiance")


def draw_wavefront(axes: Axes, report: Report) -> None:
    phase = np.array(report["patterns"]["delivered"]["phase"], float)
    low, high = (complex(*corner) for corner in report["delivered"]["box"])
    limit = max(float(np.nanquantile(abs(phase), 0.99)), 0.01)
    extent = low.real, high.real, low.imag, high.imag
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    image = axes.imshow(phase.T, origin="lower", extent=extent, **style)
    axes.set_facecolor("0.85")
    plane(axes, "Wavefront", high - low, "a1", "a2", report["units"], VIEWS["beam"])
    colour_key(axes, image, "waves")
