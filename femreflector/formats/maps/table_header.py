"""What the words above a table of heights say: its columns, their units, and a grid's pitch.

Only a column's own label and a line that is wholly a setting count. Any other line is a title,
whatever units it mentions.
"""

import re
from dataclasses import dataclass, field

from femreflector.errors import InputError
from femreflector.reading.tables import coating_names
from femreflector.reading.tables.cells import split
from femreflector.reading.tables.header import normalised
from femreflector.reading.tables.names import header_cells

# All the patterns below are matched against `_plain` text.

_MILLIMETRES = {
    r"pm|picomet(er|re)s?": 1e-9,
    r"å|[aå]ngstr[oö]ms?": 1e-7,
    r"nm|nanomet(er|re)s?": 1e-6,
    r"[μu]m|microns?|mi[ck]romet(er|re)s?": 1e-3,
    r"mm|millimet(er|re)s?": 1.0,
    r"cm|centimet(er|re)s?": 10.0,
    r"m|met(er|re)s?": 1e3,
    r"([μu]|micro)in(ch(es)?)?": 25.4e-6,
    r"mils?|thou": 25.4e-3,
    r"in|inch(es)?|zoll": 25.4,
    r"ft|feet": 304.8,
}
_WAVES = re.compile(r"waves?|wvs?|λ|lambda|wellen")
_FRINGES = re.compile(r"fringes?|fr|streifen")
_PIXELS = re.compile(r"px|pix|pixels?")
_HEIGHT = re.compile(
    r"d?z|h|heights?|err(ors?)?|sag|dev(iations?)?|departures?|residuals?|values?|höhe|abweichung"
)
_UNIT_KEY = r"units?|einheit|unité|unidad|unità|単位|单位|단위"
# The words that may go with the name of an axis in a setting, and in a column's label.
_SETTING_WORDS = re.compile(rf"{_UNIT_KEY}|in|and|are|is|all|data|coordinates?|axis|surface|form")
_LABEL_WORDS = re.compile(
    rf"{_SETTING_WORDS.pattern}|pos(ition)?|coord|meas(ured)?|figure|map|local|face|actual|corrected"
)
_WORD = re.compile(r"[^\W\d_]+")
_IN_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")

# A setting such as "Pitch (µm): 5" or "Pitch = 5 µm".
_NUMBER = r"\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
_QUANTITY = re.compile(
    rf"(?P<key>[^\d:=(\[]+?) ?(?:[(\[](?P<before>[^)\]]+)[)\]])?[ :=]*(?P<value>{_NUMBER})"
    r" ?[(\[]?(?P<after>[^\W\d]+)?(?: ?/ ?\w+)?[)\]]?"
)
_PITCH_KEY = re.compile(
    r"(?:([xy])[ -]?)?(?:(?:pixel|point|grid|lateral|sampling|camera) ?)?"
    r"(?:pitch|spacing|step(?: size)?|pixel ?size|(?<=lateral )resolution)(?: ([xy]))?"
    r"|d([xy])|xy(?!z)\W*\w.*"  # Keyence's key starts with XY in every language
)
_EXTENT_KEYS = {"x": re.compile(r"width|breite"), "y": re.compile(r"height|höhe")}
_COUNT_KEYS = {"x": re.compile(r"horizont(al|\.)|横"), "y": re.compile(r"verti[ck]al|縦")}
_WAVELENGTH_KEY = re.compile(r"(\w+ )?(wave ?length|wvl|λ|lambda|wellenlänge)")
_WAVES_PER_FRINGE_KEY = re.compile(r"waves? ?(/|per) ?fringe|wedge( factor)?")
# Gwyddion gives the whole width and height and the heights' unit, with keys in any language.
_GWYDDION = re.compile(r"(?m)^#[^:\n]+:(.*\d.*)\n#[^:\n]+:(.*\d.*)\n#[^:\n]+: *([^\W\d]+) *$")


@dataclass
class MapHeader:
    """A header as it is read. The axes are "x", "y" and "z"; a unit is a word until it is used."""

    columns: dict[str, int] = field(default_factory=dict)  # of a list, where its labels name them
    units: dict[str, str] = field(default_factory=dict)
    shared_unit: str = ""  # for each axis that has none of its own
    pitches: dict[str, tuple[float, str]] = field(default_factory=dict)  # each with its unit
    extents: dict[str, tuple[float, str]] = field(default_factory=dict)  # of a whole grid
    counts: dict[str, int] = field(default_factory=dict)  # of a grid's points
    wavelength: float | None = None  # in millimetres
    waves_per_fringe: float | None = None

    def unit_of(self, axis: str) -> str:
        """The word for an axis's unit, or "" if it has none."""
        is_optical = _WAVES.fullmatch(self.shared_unit) or _FRINGES.fullmatch(self.shared_unit)
        if is_optical and axis != "z":
            return self.units.get(axis, "")
        return self.units.get(axis, self.shared_unit)

    @property
    def is_in_pixels(self) -> bool:
        """Whether a list's x and y are the column and the row of a grid."""
        return all(_PIXELS.fullmatch(self.unit_of(axis)) for axis in "xy")

    @property
    def is_in_fringes(self) -> bool:
        return bool(_FRINGES.fullmatch(self.unit_of("z")))

    def scale(self, axis: str, unit: float) -> float:
        """The factor from an axis's values to the problem's unit of `unit` millimetres."""
        word = self.unit_of(axis)
        if axis != "z" or not (_WAVES.fullmatch(word) or self.is_in_fringes):
            return _scale(word, unit)
        if self.wavelength is None:
            raise InputError(
                f"its heights are in {word}, but it states no wavelength; add a first line such "
                "as 'Wavelength: 632.8 nm'"
            )
        waves = (self.waves_per_fringe or 1) if self.is_in_fringes else 1
        return waves * self.wavelength / unit

    def pitch(self, shape: tuple[int, ...], unit: float) -> tuple[float, float] | None:
        """The pitch along x and y of a grid of this shape, if the header gives it."""
        pitches = []
        for axis, count in zip("xy", shape[::-1], strict=True):
            if axis in self.pitches:
                value, word = self.pitches[axis]
                pitches.append(value * _scale(word, unit))
            elif axis in self.extents:
                value, word = self.extents[axis]
                pitches.append(value * _scale(word, unit) / count)
        if not pitches:
            return None
        return pitches[0], pitches[-1]  # one alone serves for both


def parse_header(lines: list[str], delimiter: str, width: int) -> MapHeader:
    """Read the lines above a table whose rows have `width` cells. Later lines override earlier."""
    header = MapHeader()
    for line in lines:
        uncommented = line.lstrip("#%!/ \t")
        cells = [_plain(cell) for cell in header_cells(uncommented, delimiter, width)]
        # A cell is taken whole, since it may hold a decimal comma.
        text = _plain(" ".join(split(uncommented, delimiter)))
        if not (_read_labels(header, cells, width) or _read_quantity(header, text)):
            _read_units(header, text)

    gwyddion = _GWYDDION.search("\n".join(lines))
    if gwyddion and not header.pitches:
        _read_quantity(header, _plain(f"width {gwyddion[1]}"))
        _read_quantity(header, _plain(f"height {gwyddion[2]}"))
        if header.extents:
            header.units["z"] = _plain(gwyddion[3])
    return header


def read_corner(header: MapHeader, label: str) -> bool:
    """Take the units from the label in a grid's corner. Returns whether x runs down the rows."""
    text = _plain(label)
    if _is_unit(text.strip("()[]")):
        header.shared_unit = text.strip("()[]")
    else:
        _read_units(header, text)
    return bool(re.match(r"x\b[^\\]*\\ ?y\b", text))


def _read_labels(header: MapHeader, cells: list[str], width: int) -> bool:
    """Take the columns and the units from a line of labels or of units, if it is one."""
    if len(cells) < width:
        return False
    cells = cells[:width]  # any more are over columns of remarks
    axes = [_axis_of_label(cell) for cell in cells]
    if axes.count("x") == axes.count("y") == 1:
        others = [k for k, axis in enumerate(axes) if axis not in ("x", "y")]
        heights = [k for k in others if axes[k] == "z"] if len(others) > 1 else others
        if len(heights) != 1:
            return False
        header.columns = {"x": axes.index("x"), "y": axes.index("y"), "z": heights[0]}
    else:
        has_only_units = all(_is_unit(cell) or _IN_BRACKETS.search(cell) for cell in cells)
        is_under_labels = header.columns and _is_unit(cells[header.columns["x"]].strip("()[]"))
        if not (is_under_labels or (has_only_units and width == 3)):
            return False
        cells = [cell if _IN_BRACKETS.search(cell) else f"({cell})" for cell in cells]

    for axis, column in (header.columns or {"x": 0, "y": 1, "z": 2}).items():
        label = cells[column]
        word = _unit_of_label(label)
        if word:
            header.units[axis] = word
        stated = coating_names.stated_values("wavelength", label)  # as in "z (waves at 633 nm)"
        if axis == "z" and len(stated) == 1:
            header.wavelength = 1e-6 * stated.pop()
    return True


def _axis_of_label(label: str) -> str | None:
    words = _WORD.findall(_IN_BRACKETS.sub("", label))
    if words[:1] in (["col"], ["column"]) and len(words) == 1 and not re.search(r"\d", label):
        return "x"
    if words == ["row"]:
        return "y"
    return next(filter(None, map(_axis_named, words)), None)


def _axis_named(word: str) -> str | None:
    name = word.removesuffix("pos")
    if name in ("x", "y"):
        return name
    return "z" if _HEIGHT.fullmatch(name) else None


def _unit_of_label(label: str) -> str:
    """The word that stands for a unit in a column's label, whether or not it is a known one."""
    if label in ("col", "column", "row"):
        return "px"
    for bracketed in reversed(_IN_BRACKETS.findall(label)):
        # A unit after a number belongs to that number, as in "waves at 633 nm".
        words = _WORD.findall(re.sub(rf"{_NUMBER} ?[^\W\d]+", "", bracketed))
        if words and _is_unit(words[0]) and not bracketed[0].isdigit():
            return words[0]
    if _IN_BRACKETS.search(label):
        bracketed = _IN_BRACKETS.findall(label)[-1].strip()
        if bracketed != "-" and not _LABEL_WORDS.fullmatch(bracketed):
            return bracketed

    words = _WORD.findall(_IN_BRACKETS.sub("", label))
    if len(words) < 2:
        return ""
    if _is_unit(words[-1]):
        return words[-1]
    known = [word for word in words if _is_unit(word) and word != "in"]
    unknown = [
        word for word in words[1:] if not (_axis_named(word) or _LABEL_WORDS.fullmatch(word))
    ]
    return next(iter(known + unknown), "")


def _read_quantity(header: MapHeader, text: str) -> bool:
    """Take a line such as "Pitch: 5 µm". Returns whether it is any key with a number."""
    quantity = _QUANTITY.fullmatch(text)
    if quantity is None:
        return False
    key = quantity["key"].strip()
    value = float(quantity["value"].replace(",", "."))
    word = quantity["after"] or (quantity["before"] or "").partition("/")[0].strip()
    if not value:
        return True

    pitch_key = _PITCH_KEY.fullmatch(key)
    if pitch_key:
        axes = next(filter(None, pitch_key.groups()), "xy")
        header.pitches |= dict.fromkeys(axes, (value, word))
    elif _WAVELENGTH_KEY.fullmatch(key):
        header.wavelength = _wavelength(value, word)
    elif _WAVES_PER_FRINGE_KEY.fullmatch(key):
        header.waves_per_fringe = value
    for axis in "xy":
        if _EXTENT_KEYS[axis].fullmatch(key) and _millimetres(word):
            header.extents[axis] = value, word
        elif _COUNT_KEYS[axis].fullmatch(key) and not word:
            header.counts[axis] = int(value)
    return True


def _wavelength(value: float, word: str) -> float | None:
    """A wavelength in millimetres. With no unit, it is in whichever makes it light."""
    if word:
        size = _millimetres(word)
        return value * size if size else None
    candidates = (value * size for size in (1e-6, 1e-3, 1e3))
    return next((length for length in candidates if 1e-4 < length < 2e-2), None)


def _read_units(header: MapHeader, text: str) -> None:
    """Take a line that only gives units, such as "x, y in mm; height in nm" or "Unit: µm"."""
    words = _WORD.findall(text)
    if re.search(r"\d", text) or len(words) < 2:
        return
    # An unknown word counts as a unit only where nothing else can stand.
    names_a_unit = re.search(rf"(\b({_UNIT_KEY}|in)\b\W*|[(\[])\w+\W*$", text)

    units: dict[str, str] = {}
    shared_unit = ""
    pending = ""  # the axes that were named since the last unit
    for k, word in enumerate(words):
        is_last = k == len(words) - 1
        axis = _axis_named(word)
        if axis:
            is_all_values = words[k - 1] == "all" and k > 0
            pending += "" if is_all_values else axis
        elif _SETTING_WORDS.fullmatch(word) and not _is_inches(words, k):
            continue
        elif not (_is_unit(word) or (is_last and names_a_unit)):
            return
        elif pending:
            units |= dict.fromkeys(_owners_of_unit(pending, words[k - 1]), word)
            pending = ""
        elif k > 0 and not units:
            shared_unit = word
        else:
            return
    header.units |= units
    header.shared_unit = shared_unit or header.shared_unit


def _is_inches(words: list[str], k: int) -> bool:
    """Whether the word at k is "in" as a unit, and not as in "x and y in mm"."""
    return words[k] == "in" and (k == len(words) - 1 or bool(_axis_named(words[k + 1])))


def _owners_of_unit(pending: str, previous_word: str) -> str:
    """Which of the axes that were named since the last unit the next unit belongs to.

    After "in" it belongs to them all. Otherwise it belongs to the last, or to both of "x, y".
    """
    if previous_word == "in":
        return pending
    if pending.endswith(("xy", "yx")):
        return pending[-2:]
    return pending[-1]


def _is_unit(word: str) -> bool:
    is_other = any(pattern.fullmatch(word) for pattern in (_WAVES, _FRINGES, _PIXELS))
    return is_other or _millimetres(word) is not None


def _millimetres(word: str) -> float | None:
    return next((size for name, size in _MILLIMETRES.items() if re.fullmatch(name, word)), None)


def _scale(word: str, unit: float) -> float:
    """The factor from a unit of length, or from none, to a unit of `unit` millimetres."""
    if not word:
        return 1.0
    size = _millimetres(word)
    if size is None:
        raise InputError(
            f"its header gives the unit {word!r}, which is not known here; use nm, µm, mm, m, in "
            "or microinch, or waves for the heights"
        )
    return size / unit


def _plain(text: str) -> str:
    """Normalised text with single spaces, no quotes, and "micro-inch" as one word."""
    spaced = " ".join(normalised(text).replace("_", " ").replace('"', " ").split())
    return re.sub(r"\b(micro|nano|milli|μ)[ -](?=in|met)", r"\1", spaced)
