"""Write docs/api.md from the docstrings of the public names."""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import femreflector as fr

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# API reference

Every name here is in `femreflector` itself, which the examples import as `fr`. The page
[Python](python.md) shows how they fit together. `python docs/make_api.py` writes this page from the
docstrings.
"""


def signature(name: str, thing: Any) -> str:
    """Without annotations, since the docstring gives each type in words."""
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return f"class {name}({thing.__base__.__name__})"
    found = inspect.signature(thing)
    public = [p for name, p in found.parameters.items() if name != "self" and name[0] != "_"]
    bare = [p.replace(annotation=p.empty) for p in public]
    text = name + str(found.replace(parameters=bare, return_annotation=found.empty))
    return textwrap.fill(text, 96, subsequent_indent="    ")


def entries(section: str) -> str:
    """A numpy-style list of names and their meanings, as a Markdown list."""
    lines = []
    for head, meaning in re.findall(r"^(\S.*)((?:\n +.*)*)", section, re.M):
        names, _, kind = head.partition(" : ")
        meaning = " ".join(meaning.split())
        lines.append(f"- `{names}`" + f" ({kind})" * bool(kind) + f": {meaning}" * bool(meaning))
    return "\n".join(lines)


def described(name: str, thing: Any) -> str:
    summary, *rest = re.split(r"\n+(\w[\w ]+)\n-{3,}\n", inspect.getdoc(thing) or "")
    parts = [f"## {name}", f"```text\n{signature(name, thing)}\n```", summary]
    for title, text in zip(rest[::2], rest[1::2], strict=True):
        parts += [
            f"**{title}**",
            f"```pycon\n{text}\n```" if title == "Examples" else entries(text),
        ]
    return "\n\n".join(parts) + "\n"


def page() -> str:
    names = sorted(set(fr.__all__) - {"__version__"}, key=str.lower)
    return "\n".join([INTRODUCTION, *(described(name, getattr(fr, name)) for name in names)])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
