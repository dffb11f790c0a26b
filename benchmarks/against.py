"""Compare the processor time of this checkout with that of another, on the same problem files.

The two take turns, since a shared machine's speed drifts by more than most gains. Each ratio is
the median over the turns. The time is that of `solve`, of the whole command with --command, or of
the command to a STEP file with --step. The misplaced share comes from each checkout's own tracer.
"""

import argparse
import contextlib
import io
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parents[1]
SOLVE_SECONDS = 1.5  # in each turn, a quick solve is repeated for about this long
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def time_solve(file: str) -> tuple[float, float]:
    """The median seconds of a solve, and the share that its design misplaces."""
    import femreflector as fr

    design = fr.solve(fr.read_problem(file))  # this one also pays for the imports
    seconds = []
    while sum(seconds) < SOLVE_SECONDS:
        problem = fr.read_problem(file)
        began = time.process_time()
        fr.solve(problem)
        seconds.append(time.process_time() - began)
    return statistics.median(seconds), fr.trace(design).misplaced


def time_command(file: str) -> tuple[float, float]:
    """The seconds of the whole process, and the share that the delivered light misplaces."""
    report = report_of(file)
    return time.process_time(), report["delivered"]["misplaced"]


def time_step(file: str) -> tuple[float, float]:
    """The seconds of the whole process, and the share that the STEP file misplaces."""
    report = report_of(file, "--format", "step")
    return time.process_time(), report["exports"]["step"]["misplaced"]


def report_of(file: str, *flags: str) -> dict:
    from femreflector.cli import main

    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        main(["design", file, *flags, "--out", out])
        return json.loads(Path(out, "report.json").read_text("utf-8"))


def in_checkout(checkout: Path, job: str, file: Path) -> tuple[float, float]:
    """The result of one of the functions above, in a process that imports that checkout."""
    code = f"import against, json, sys; print(json.dumps(against.{job}(sys.argv[1])))"
    search_path = os.pathsep.join([str(checkout), str(HERE / "benchmarks")])
    finished = subprocess.run(
        [sys.executable, "-c", code, str(file.resolve())],
        cwd=checkout,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": search_path},
        capture_output=True,
        text=True,
    )
    if finished.returncode:
        sys.exit(f"{file} failed in {checkout}:\n{finished.stderr}")
    seconds, misplaced = json.loads(finished.stdout)
    return seconds, misplaced


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the root of the other checkout")
    parser.add_argument("problems", type=Path, nargs="+")
    parser.add_argument("--command", dest="job", action="store_const", const="time_command")
    parser.add_argument("--step", dest="job", action="store_const", const="time_step")
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    other = arguments.other.resolve()
    if not (other / "femreflector").is_dir():
        parser.error(f"{other} holds no folder femreflector")

    job = arguments.job or "time_solve"
    for file in arguments.problems:
        ratios = []
        for _ in range(arguments.turns):
            their_seconds, their_misplaced = in_checkout(other, job, file)
            seconds, misplaced = in_checkout(HERE, job, file)
            ratios.append(seconds / their_seconds)
        print(
            f"{file.stem}: {statistics.median(ratios):.2f} of the time "
            f"({min(ratios):.2f} to {max(ratios):.2f}; last {seconds:.3g} s against "
            f"{their_seconds:.3g} s), {misplaced:.3%} misplaced against {their_misplaced:.3%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
