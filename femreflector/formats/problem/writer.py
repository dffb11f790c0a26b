"""A problem file that states a whole Problem, to lie beside its design.npz."""

from pathlib import Path

import numpy as np

from femreflector.formats import design_file
from femreflector.formats.problem.tables import problem_tables
from femreflector.problem.problem import Problem
from femreflector.problem.targets import Pixels

HEADER = """# The problem of this folder's design, with every number that the program chose.
# Any file that it names lies beside it.
"""


def picture_name(problem_name: str) -> str:
    """Of the target's picture, beside a problem file of this name."""
    return f"{Path(problem_name).stem}-target.png"


def write_problem(problem: Problem, path: Path) -> None:
    """A picture is written beside the file. All other data are read from design.npz."""
    import tomlkit

    tables = problem_tables(problem)
    profile = problem.target.profile
    for name in ("source", "target"):
        if tables[name]["profile"] in ("file", "function"):
            tables[name] |= {"profile": "file", "path": design_file.FILE_NAME}
        elif "path" in tables[name]:
            tables[name]["path"] = design_file.FILE_NAME
    if isinstance(profile, Pixels):
        from PIL import Image

        tables["target"]["path"] = picture_name(path.name)
        levels = np.round(profile.values * 65535).astype(np.uint16)
        Image.fromarray(levels).save(path.with_name(tables["target"]["path"]))
    if "mesh" in tables["solver"]:
        tables["solver"]["mesh"] = design_file.FILE_NAME
    path.write_text(HEADER + tomlkit.dumps(tables), encoding="utf-8")
