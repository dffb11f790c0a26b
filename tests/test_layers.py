"""A lower folder of the package never imports a higher one."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

import femreflector as fr

LAYERS = [
    "errors", "checks", "findings", "geometry", "reading", "fem", "systems", "problem", "solver",
    "design", "raytrace", "waves", "delivery", "layouts", "correction", "pipeline",
    "clearing", "cad", "formats", "studies", "tolerancing", "report", "cli", "__main__",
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


def test_the_layers_in_between_know_no_kind_of_system_or_of_faces():
    blind = "solver", "waves", "raytrace", "cad", "correction", "tolerancing"
    for name, text in sources().items():
        if name.startswith(blind):
            assert not re.search(r"reduced_path_length|stereographic|\.cost\b", text), name
        if not name.startswith("design"):
            assert not re.search(r"design\.faces\b(?! import)|\.ideal is (?!self)", text), name
