"""A lower folder of the package never imports a higher one."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import femreflector as fr

LAYERS = [
    "errors", "checks", "findings", "left_out", "geometry", "reading", "fem", "solver", "systems",
    "problem", "transport", "design", "raytrace", "waves", "delivery", "layouts", "correction",
    "pipeline", "clearing", "cad", "formats", "studies", "tolerancing", "report", "cli",
    "__main__",
]  # fmt: skip


def test_imports_point_downwards():
    root, upward = Path(fr.__file__).parent, []
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        own = LAYERS.index(path.relative_to(root).parts[0].removesuffix(".py"))
        imported = re.findall(r"from femreflector(?:\.| import )(\w+)", path.read_text("utf-8"))
        upward += [(path.name, name) for name in imported if LAYERS.index(name) > own]
    assert upward == []


def test_no_folder_hides_a_public_name():
    assert not set(LAYERS) & set(fr.__all__)


def sources():
    root = Path(fr.__file__).parent
    return {
        ".".join(path.relative_to(root).with_suffix("").parts): path.read_text("utf-8")
        for path in root.rglob("*.py")
    }


def test_no_files_import_each_other():
    texts, graph = sources(), {}
    for name, text in texts.items():
        found = re.findall(r"from femreflector\.([\w.]+) import (\([^)]*|.*)", text)
        graph[name] = {module for module, _ in found}
        graph[name] |= {
            f"{module}.{n}" for module, names in found for n in re.findall(r"\w+", names)
        }
    assert len(set(TopologicalSorter(graph).static_order()) & texts.keys()) == len(texts)


# Where the kinds of system, source and light are defined, stored or chosen.
MAY_ASK = ("systems.", "problem.", "formats.", "delivery.light.")
KIND_CLASSES = {
    "Lens", "Mirrors", "Refracting", "LensEquation", "LensParameters", "TwoMirrors",
    "PointMirrors", "BeamMirrors", "Beam", "ParallelBeam", "BeamEmitter", "Fan", "Parallel",
    "RayModel", "WaveModel",
}  # fmt: skip
KIND_MEMBERS = {"lens", "is_coherent", "coherent", "diverges"}
PROXY_MEMBERS = {"index", "glass_index", "bodies", "noun", "stem", "table", "model", "aperture_key"}
KIND_WORDS = {"lens", "mirrors", "beam", "waves"}


def questions_of_kind(text):
    """The lines that ask whether there is a lens, a parallel beam or a coherent source."""

    def is_question(node):
        if isinstance(node, ast.Attribute):
            return node.attr in KIND_MEMBERS
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
            return any(getattr(each, "id", "") in KIND_CLASSES for each in ast.walk(node.args[1]))
        if not isinstance(node, ast.Compare):
            return False
        sides = [node.left, *node.comparators]
        constants = [side.value for side in sides if isinstance(side, ast.Constant)]
        members = {getattr(each, "attr", "") for side in sides for each in ast.walk(side)}
        return bool(KIND_WORDS & set(constants) or (constants and members & PROXY_MEMBERS))

    return sorted({node.lineno for node in ast.walk(ast.parse(text)) if is_question(node)})


def test_only_the_systems_know_their_kind():
    found = {
        name: questions_of_kind(text)
        for name, text in sources().items()
        if not f"{name}.".startswith(MAY_ASK)
    }
    assert {name: lines for name, lines in found.items() if lines} == {}


@pytest.mark.parametrize(
    "line",
    [
        "noun = 'face' if problem.lens else 'mirror'",
        "rays = few if source.is_coherent else many",
        "solid = system.index > 1",
        "one_part = len(system.parts.bodies) == 1",
        "parallel = isinstance(source, Fibre | Beam)",
        "fringes = light['model'] == 'waves'",
        "glass = 'lens' in report['problem']",
    ],
)
def test_each_way_to_ask_for_a_kind_is_seen(line):
    assert questions_of_kind(f"length = system.index * gap\n{line}") == [2]
