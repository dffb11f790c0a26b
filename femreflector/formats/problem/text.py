"""The text of a problem file: TOML, as people type it in any editor."""

import json
import re
import tomllib
from typing import Any

from femreflector.errors import InputError
from femreflector.reading.files import MEGABYTE, FilePath, reading
from femreflector.reading.text import read_text

MAX_BYTES = 5 * MEGABYTE

# The pieces of a file that `_as_strict_toml` looks at, by the name of their group:
#   toml            a comment or a string that is already valid, and stays as it is
#   windows         a string with backslashes that are no escapes, as in a Windows path
#   double, single  a string in a word processor's quotation marks
#   key             the name of a key or a table, in any case
#   boolean         true or false in any case, as Python and spreadsheets write them
#   bare_point      a number such as .5 or 5.
#   space, minus    a space or a minus sign that TOML does not know
_TOKEN = re.compile(
    r"""
      (?P<toml> \#.* | '{3}[\s\S]*?'{3} | "{3}[\s\S]*?"{3} | '[^'\n]*'
              | "(?: [^"\\\n] | \\[\\"] | \\u[0-9A-Fa-f]{4} | \\U00[0-9A-Fa-f]{6} )*" )
    | "(?P<windows>[^"\n]*)"
    | [“”„«"](?P<double>[^“”»"\n]*)[“”»"]
    | [‘’‚'](?P<single>[^‘’'\n]*)[‘’']
    | (?P<key> (?<![\w.]) [A-Za-z][\w.]* (?=[^\S\n]*[=\]]) )
    | (?P<boolean> \b (?i: true | false ) \b )
    | (?P<bare_point> (?<![\w.]) (?: \.\d+ | \d+\.(?![\d.]) ) )
    | (?P<space> [^\S\n\t ] | \u200b )
    | (?P<minus> [−–] )
    """,
    re.VERBOSE,
)


def problem_text(path: FilePath) -> str:
    """The file as strict TOML with lower-case keys, line for line, with its comments."""
    with reading(path, MAX_BYTES):
        return _TOKEN.sub(_as_strict_toml, read_text(path))


def _as_strict_toml(token: re.Match[str]) -> str:
    assert token.lastgroup is not None
    text = token[token.lastgroup]
    match token.lastgroup:
        case "windows" | "double" | "single":
            # No value holds a tab or a newline, so \t and \n are parts of a path.
            return json.dumps(text, ensure_ascii=False)
        case "key" | "boolean":
            return text.lower()
        case "bare_point":
            return f"0{text}" if text[0] == "." else f"{text}0"
        case "space":
            return " "
        case "minus":
            return "-"
    return text


def parse(text: str) -> dict[str, Any]:
    """The tables of strict TOML. An error quotes the line, and says how to mend it."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(text, str(error))) from None
    except (RecursionError, ValueError):
        raise InputError("holds a number or a list far too long for a problem file") from None


def _syntax_message(text: str, toml_message: str) -> str:
    """Reword a message of tomllib, which ends in "(at line 3, column 1)" or "(at end of ...)"."""
    lines = text.rstrip().split("\n")
    place = re.search(r"\(at line (\d+)", toml_message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()

    without_comment = line.split("#")[0].strip()
    cause = toml_message.split(" (at ")[0].lower()
    return f"line {number}: cannot read {line[:80]!r}: {_advice(without_comment, cause)}"


def _advice(line: str, cause: str) -> str:
    """How to mend a line, if it shows a common mistake. `cause` is what tomllib says of it."""
    before, _, after = line.partition("=")
    key = before.strip()
    value = after.strip()
    if "overwrite" in cause or "twice" in cause:
        return f"{key} is given twice; keep one"

    with_comma = re.fullmatch(r"([-+]?\d+), ?(\d+(?:[eE][-+]?\d+)?)", value)
    if with_comma:
        return (
            f"write a decimal point, as in {with_comma[1]}.{with_comma[2]}, and no separator for "
            "thousands; a pair needs square brackets"
        )
    if ";" in value:
        return "write decimal points, and commas between the numbers, as in [1.5, 2]"

    with_unit = re.fullmatch(r"([-+]?[\d.]+) *([^\W\d_]+|[°%])", value)
    if with_unit:
        return f"write {with_unit[1]} with no unit: angles are in degrees, and lengths in `units`"
    if value[:1].isalpha():
        return f'text needs quotes, as in {key} = "{value}"'
    if "unclosed array" in cause:
        return "a list on this line or above it lacks a comma or its closing ]"
    return f'{cause}. Lines look like [target], radius = 2.5, outline = "disc" or # a comment'


def line_of(text: str, key: str) -> int | None:
    """The number of the line that sets a key such as target.radius."""
    prefix = ""
    for number, line in enumerate(text.split("\n"), start=1):
        header = re.match(r"\s*\[\s*([a-z_]+)\s*\]", line)
        setting = re.match(r"\s*([\w.-]+)\s*=", line)
        if header:
            prefix = f"{header[1]}."
        elif setting and prefix + setting[1] == key:
            return number
    return None
