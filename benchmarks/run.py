"""Run the benchmarks, and print a Markdown table. docs/benchmarks.md describes each measure."""

import argparse
import os
import platform
import sys
import time
import traceback
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import built
import lasers
import layouts
import lenses
import measures
import one_face
import orders
import real_light
import speed
from meters import Rows

MEASURES: dict[str, Callable[[float], Rows]] = {
    "uniform": partial(measures.against_paper, "uniform_forward", 40_000, 0.1),
    "diode": partial(measures.against_paper, "diode_ring", 160_000, 0.01),
    "pot": measures.against_pot,
    "command": measures.whole_command,
    "dark": speed.dark_patterns,
    "step": speed.step_export,
    "targets": measures.hard_targets,
    "growth": measures.growth,
    "million": speed.million_nodes,
    "trace": measures.many_rays,
    "rayfile": real_light.ray_file,
    "emitter": real_light.emitter,
    "wave": real_light.against_direct_sum,
    "fringes": real_light.fringes,
    "lasers": lasers.data_sheet_jobs,
    "table": real_light.point_table,
    "standing": built.standing_lines,
    "built": built.against_waves,
    "clear": measures.clearing,
    "choose": layouts.choosing,
    "layouts": layouts.census,
    "lens": lenses.against_mirrors,
    "lenses": lenses.census,
    "face": one_face.against_two_faces,
    "faces": one_face.census,
    "focus": one_face.focus_command,
    "orders": orders.orders,
}


def machine() -> str:
    name, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        if line.startswith("model name"):
            name = line.partition(":")[2].strip()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    libraries = ", ".join(f"{each} {version(each)}" for each in ("numpy", "scipy", "scikit-fem"))
    python = f"Python {platform.python_version()}"
    return f"{name}, {cores} cores, {platform.system()}; {python}, {libraries}."


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="MEASURE", help=", ".join(MEASURES))
    parser.add_argument("--small", action="store_true", help="a tenth of the size")
    arguments = parser.parse_args()
    for name in set(arguments.names) - MEASURES.keys():
        parser.error(f"there is no measure {name!r}; use any of: {', '.join(MEASURES)}")

    print(f"{machine()}\n\n| Measure | Reference | femreflector | Result |")
    print("|---" * 4 + "|", flush=True)
    began, status = time.perf_counter(), 0
    for name in arguments.names or MEASURES:
        try:
            for cells in MEASURES[name](0.1 if arguments.small else 1.0):
                print(f"| {' | '.join(cells)} |", flush=True)
        except Exception:  # the other measures are still worth having
            traceback.print_exc()
            print(f"| {name} | | | failed |", flush=True)
            status = 1
    print(f"\nThe run took {time.perf_counter() - began:.0f} s.")
    return status


if __name__ == "__main__":
    sys.exit(main())
