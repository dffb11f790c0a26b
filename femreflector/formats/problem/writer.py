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
    """The name of the target's picture, which lies beside a problem file of this name."""
    return f"{Path(problem_name).stem}-target.png"


def write_problem(problem: Problem, path: Path) -> None:
    """Write a problem file, and any picture beside it. For all other data it names design.npz."""
    import tomlkit

    tables = problem_tables(problem)
    for table in (tables["source"], tables["target"]):
        if table["profile"] == "function":
            table["profile"] = "file"
        if table["profile"] == "file" or "path" in table:
            table["path"] = design_file.FILE_NAME

    profile = problem.target.profile
    if isinstance(profile, Pixels):
        name = picture_name(path.name)
        tables["target"]["path"] = name
        _write_picture(profile, path.with_name(name))
    if "mesh" in tables["solver"]:
        tables["solver"]["mesh"] = design_file.FILE_NAME
    path.write_text(HEADER + tomlkit.dumps(tables), encoding="utf-8")


def _write_picture(picture: Pixels, path: Path) -> None:
    """Write the picture's values as 16-bit grey levels."""
    from PIL import Image

    levels = np.round(picture.values * 65535).astype(np.uint16)
    Image.fromarray(levels).save(path)
