"""Each kind of system, with its wanted and its delivered light. It writes gallery.png.

Name some bundled examples on the command line to draw only those.
"""

import sys

from matplotlib.figure import Figure

import femreflector as fr

SYSTEMS = {
    "led_letter": "A point and two mirrors",
    "co2_square": "A laser and two mirrors",
    "lens_led": "A point and a lens with two free faces",
    "lens_asphere": "A laser and two aspheres",
    "led_wall": "An LED's lens for a wall",
    "mirror_wall": "One mirror for a wall",
    "laser_line": "A plate for a laser line",
    "focus_square": "A plate before a focusing lens",
}
names = sys.argv[1:] or list(SYSTEMS)
rows = (len(names) + 1) // 2

figure = Figure(figsize=(11, 3 * rows), layout="constrained")
for name, panel in zip(names, figure.subfigures(rows, 2).flat, strict=False):
    light = fr.delivered(fr.solve(fr.example(name)))
    caption = f"{name}: {light.misplaced:.2%} misplaced"
    panel.suptitle(f"{SYSTEMS.get(name, '')}\n{caption}")
    print(caption)

    low, high = light.box
    extent = low.real, high.real, low.imag, high.imag
    brightest = 1.15 * light.wanted.max()
    patterns = {"wanted": light.wanted, "delivered": light.irradiance}
    for axes, (title, pattern) in zip(panel.subplots(1, 2), patterns.items(), strict=True):
        axes.imshow(pattern.T, "inferno", origin="lower", extent=extent, vmin=0, vmax=brightest)
        axes.set(title=title, box_aspect=max((high - low).imag / (high - low).real, 0.25))
        axes.set_aspect("auto")
        axes.tick_params(labelsize=7)
figure.supxlabel("in millimetres, seen looking back into the light", size=10)
figure.savefig("gallery.png", dpi=90)
