"""Seeded jobs with an emitter, against the latest release, which steered them by feedback."""

import os
import subprocess
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

import numpy as np
from data_sheets import Job, job_of
from lasers import ROOT, released, run
from meters import Rows

import femreflector as fr
from femreflector.delivery.judgement import shortfalls
from femreflector.formats.problem.reader import example_path

RELEASE = "7c70bc6"
JOBS = 20
WITH_EMITTER = "led die", "white led", "ray file", "multimode fibre"
# Two designs count as equal if their figures differ by less than this, which is a trace's noise.
NOISE = 0.001
SOLVE = """
import sys, warnings, femreflector as fr
from femreflector.pipeline import design_for
warnings.simplefilter("ignore")
fr.save(design_for(fr.read_problem("job.toml")), sys.argv[1])
"""


def seeded_jobs() -> Iterator[tuple[int, Job]]:
    """The data sheets that have an emitter. Every other one is made to require something."""
    jobs = ((seed, job_of(seed)) for seed in count())
    with_emitter = ((seed, job) for seed, job in jobs if job.kinds[0] in WITH_EMITTER)
    for number, (seed, job) in enumerate(with_emitter):
        if number % 2 and "requirements" not in job.tables:
            uniformity = float(np.random.default_rng(seed).choice([0.8, 0.85, 0.9]))
            job.tables["requirements"] = {"uniformity": uniformity}
        yield seed, job


def score(folder: Path, checkout: Path) -> tuple[tuple[int, float], str]:
    """The design by the package in that checkout, as today's tracer finds it.

    The score is the number of missed requirements, and then the light that is wasted: that off the
    target where a uniformity is required, and else the misplaced share.
    """
    command = [sys.executable, "-c", SOLVE, "design.npz"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    if subprocess.run(command, cwd=folder, env=environment, capture_output=True).returncode:
        return (9, 1.0), "refused"
    design = fr.load(folder / "design.npz")
    with warnings.catch_warnings(action="ignore"):
        light = fr.delivered(design)
    missed = shortfalls(design.problem, light)
    waste = 1 - light.on_target if design.problem.requirements.uniformity else light.misplaced
    words = f"{light.misplaced:.2%} misplaced, {light.on_target:.1%} on the target"
    words += f", uniformity {light.uniformity:.3f}, peak {light.peak:.2f}"
    return (len(missed), waste), words + "".join(f"; misses {name}" for name in missed)


def compared(seed: int, job: Job, old: Path) -> tuple[str, str, str, str]:
    with tempfile.TemporaryDirectory() as scratch:
        job.write(Path(scratch))
        (missed_before, before), said_before = score(Path(scratch), old)
        (missed_now, now), said_now = score(Path(scratch), ROOT)
    result = "equal"
    if missed_now != missed_before or abs(now - before) > NOISE:
        result = "better" if (missed_now, now) < (missed_before, before) else "worse"
    name = f"Job {seed}: {', '.join(job.kinds)}; {job.tables.get('requirements', 'no requirement')}"
    return name, said_before, said_now, result


def against_release(scale: float) -> Rows:
    with released(RELEASE) as old:
        for seed, job in islice(seeded_jobs(), round(scale * JOBS)):
            yield compared(seed, job, old)


def time_against_release(scale: float) -> Rows:
    """The processor time of the whole command, to STEP."""
    job = tomllib.loads(example_path("die_rectangle").read_text("utf-8"))
    with released(RELEASE) as old:
        before = run(job, old)
    now = run(job, ROOT)
    yield "die_rectangle", str(before), str(now), f"{now.seconds / before.seconds:.2f} of the time"
