"""One table, as other programs and other countries save it."""

import pytest

WAYS = {
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "spaces": lambda text: text.replace(",", " ").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "a code page": lambda text: text.encode("cp1252"),
    "title rows": lambda text: f"Prüfling M 2, in der Halle\nDate: 2024-03-01\n\n{text}".encode(),
}
each_way = pytest.mark.parametrize("way", WAYS)


def saved(text, way, folder):
    """The path of a file that holds this comma-separated text, saved in one of the WAYS."""
    path = folder / "table.csv"
    path.write_bytes(WAYS[way](text))
    return path
