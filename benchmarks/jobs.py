"""Run seeded jobs from their data sheets to STEP, and check each verdict independently.

A job ends in one of these ways. Only the first three are sound.

    good           the STEP files deliver what the report says, and what the job requires
    unfit          a stated limit on the light is missed, and the report's figures are true
    refused        the advice in the refusal then gives a sound design
    wrongly good   the design is called good, but the check finds it worse
    failed         anything else, such as a crash, or a design that cannot be exported
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import second_opinion
from data_sheets import Job, job_of
from second_opinion import Face, Light

import femreflector as fr

SOUND = "good", "unfit", "refused"
# How much worse than the report the check may come out. Both have the noise of their rays, and a
# smooth face rounds off some detail.
MISPLACED, MISPLACED_FACTOR, UNIFORMITY, LIGHT = 0.007, 1.1, 0.04, 0.01
ADVICE = r"(\w+)\.(\w+) (?:is [^;]*? would work is|=) (\[.*?\]|[\d.]*\d)"


def outcome(job: Job, folder: Path, advised: bool = False) -> tuple[str, str]:
    """How a job ends, and the figures or the reason."""
    out = folder / "out"
    command = ["design", job.write(folder), "--out", out, "--format", "step"]
    run = subprocess.run(
        [sys.executable, "-m", "femreflector", *command], capture_output=True, encoding="utf-8"
    )
    (folder / "log.txt").write_text(run.stderr + run.stdout, encoding="utf-8")
    if run.returncode in (0, 3):
        return checked(job, out)
    message = run.stderr.splitlines()[-1]
    advice = re.findall(ADVICE, message)
    if run.returncode != 2 or advised or not advice:
        return "failed", message
    for table, key, value in advice:
        job.tables[table][key] = tomllib.loads(f"value = {value}")["value"]
    end, details = outcome(job, folder, advised=True)
    return "refused" if end in SOUND else end, f"{message}. Then {end}: {details}"


def checked(job: Job, out: Path) -> tuple[str, str]:
    report = json.loads((out / "report.json").read_text())
    is_good = report["status"] == "good"
    if not is_good and report["headline"] != "Unfit design: the delivered light falls short":
        return "failed", report["failures"][0]
    own = report["delivered"]
    try:
        faces = second_opinion.read_faces(out)
    except ValueError as error:
        faults, found = [str(error)], None
    else:
        if own["model"] == "waves":
            found = as_waves(job, faces, fr.load(out))
        else:
            found = second_opinion.traced(job, faces, report["problem"])
        faults = faults_of(job, report, found)
    details = f"{own['misplaced']:.2%} misplaced by the report, {report['headline'].lower()}"
    details += f"; {found.misplaced:.2%} by the check" if found else ""
    if faults:
        return "wrongly good" if is_good else "failed", f"{details}; {', '.join(faults)}"
    return report["status"], details


def as_waves(job: Job, faces: list[Face], design: fr.Design) -> Light:
    """By our own wave calculation, for the STEP faces and a statement in plain numbers."""
    problem = design.problem
    if "diameter" in job.truth:
        keys = {"aperture": problem.source.aperture, "wavelength": problem.source.wavelength}
        problem = replace(problem, source=fr.Beam(diameter=job.truth["diameter"], **keys))
    signs = [1, 1]
    if problem.lens:
        index = float(second_opinion.index_of(job, job.tables["source"]["wavelength"]))
        problem = replace(problem, lens=replace(problem.lens, material=None, index=index))
        signs[1] = -1  # our normals face the arriving light, which comes from within the glass
    meshes = [
        fr.Mirror(face.points, sign * face.normals, face.triangles)
        for face, sign in zip(faces, signs, strict=True)
    ]
    with warnings.catch_warnings(action="ignore", category=fr.DesignWarning):
        light = fr.delivered(replace(design, problem=problem), mirrors=tuple(meshes))
    return Light(light.misplaced, light.uniformity, light.on_target, light.reflectance)


def faults_of(job: Job, report: dict, found: Light) -> list[str]:
    """Where the check is worse than the report, or than a good design may be."""
    own = report["delivered"]
    needs = job.tables.get("requirements", {}) if report["status"] == "good" else {}
    most = min(own["misplaced"], needs.get("misplaced", 1))
    least = max(own["uniformity"], needs.get("uniformity", 0))
    passed = found.passed or own["reflectance"]
    efficiency = (
        own["efficiency"] * found.on_target / own["on_target"] * passed / own["reflectance"]
    )
    is_sharp = own["model"] == "point" and "spectrum" not in job.tables["source"]
    is_rounded = "smallest_radius" in (job.tables.get("lens") or job.tables["mirrors"])
    faults = {
        "more is misplaced": found.misplaced > MISPLACED_FACTOR * most + MISPLACED,
        "a point's pattern is missed": is_sharp and not is_rounded and found.misplaced > 0.01,
        f"the uniformity is {found.uniformity:.3f}": found.uniformity < least - UNIFORMITY,
        f"{found.on_target:.1%} is on the target": found.on_target < own["on_target"] - LIGHT,
        f"the faces pass {passed:.1%}": abs(passed - own["reflectance"]) > LIGHT,
        "the efficiency is missed": efficiency < needs.get("efficiency", 0) - LIGHT,
    }
    return [name for name, is_found in faults.items() if is_found]


def command_seconds() -> float:
    """The processor time of all the commands that this process has run."""
    times = os.times()
    return times.children_user + times.children_system


def run_one(seed: int, keep: Path | None) -> str:
    """Print how a job ends, with the processor time of its command. Windows gives that as 0."""
    job = job_of(seed)
    began = command_seconds()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (keep or Path(scratch)) / str(seed)
        folder.mkdir(parents=True, exist_ok=True)
        end, details = outcome(job, folder)
    seconds = command_seconds() - began
    print(f"{seed}: {end} ({', '.join(job.kinds)}; {seconds:.0f} s): {details}", flush=True)
    return end


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("seeds", nargs="*", type=int, help="by default, 0 to 59")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep each job's files here")
    parser.add_argument("--workers", type=int, default=1, help="jobs at a time")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        ends = Counter(
            pool.map(partial(run_one, keep=arguments.keep), arguments.seeds or range(60))
        )
    print(", ".join(f"{count} {end}" for end, count in ends.most_common()))
    return 0 if ends.keys() <= set(SOUND) else 1


if __name__ == "__main__":
    sys.exit(main())
