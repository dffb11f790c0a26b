"""What the words above a coating's table mean: what each column holds, and under what light."""

import re

from femreflector.reading.tables import header
from femreflector.reading.tables.header import POLARISATIONS, WAVELENGTH, plain, words

NANOMETRE_VOLTS = 1239.84193  # hc, in eV nm
AXES = ("wavelength", "angle")
REFLECTANCES = ("s", "p", "mean")

# A value v in one of these units is a wavelength of factor × v ** power nanometres.
_UNITS = {
    r"1 ?/ ?cm|cm ?\^?[-−]1|wave ?numbers?": (1e7, -1),
    r"ev": (NANOMETRE_VOLTS, -1),
    r"nm|nanomet(?:er|re)s?": (1.0, 1),
    r"[μu]m|microns?|micromet(?:er|re)s?": (1e3, 1),
    r"å|[aå]ngstr[oö]ms?": (0.1, 1),
    r"mm": (1e6, 1),
    r"m": (1e9, 1),
}
_ANY_UNIT = words("|".join(_UNITS))
_NUMBER = r"(?<![\d.])(\d+(?:\.\d+|,\d{1,2}(?!\d))?)"
_ANGLE_WORD = r"(?:angle of incidence|incidence|aoi|angle|theta|θ)"
_DEGREE = r"(?:°(?! ?[cf]\b)|deg(?:rees?)?\b(?!\.? ?[cf]\b))"
_STATED_ANGLE = re.compile(
    rf"{_ANGLE_WORD}(?: ?\(?{_DEGREE}\)?)?[ =:,;\t]*{_NUMBER}(?: ?{_DEGREE})?"
    rf"|{_NUMBER} ?(?:{_DEGREE}(?: ?{_ANGLE_WORD})?|aoi)|normal incidence"
)
_STATED_WAVELENGTH = re.compile(rf"{_NUMBER}[ ,;\t]?(nm|[μu]m|microns?)\b")
_RANGE = re.compile(rf"{_NUMBER} ?(?:[-–]|to) ?{_NUMBER} ?({_DEGREE}|nm|[μu]m)")
_NOT_A_CONDITION = re.compile(r".*(thick|layer|step|slit|bandwidth|resolution|reference).*")

_OTHER_LIGHT = (
    r"transmi\w*|trans|absor[bp]\w*|phase|retard\w*|gdd?|group delay|dispersion|optical density"
    r"|emissivity|ellipsomet\w*"
)
_TRANSMITTED = re.compile(rf"([ta]|{_OTHER_LIGHT})( ?[(\[].*)?")
_OTHER_IN_TITLE = words(_OTHER_LIGHT)
_OTHER = words(
    rf"{_OTHER_LIGHT}|[ta]([sp]|te|tm)|^[ta]|od|db|log|ln|loss|scatter\w*|diffuse|psi|ψ|delta|δ\w*"
    r"|phi|φ|arg|amplitude|coeff\w*|real|imag\w*|re|im|ratio|diff\w*|diattenuation|deriv\w*"
    r"|err(or)?|std\w*|sd|sigma|σ|uncertainty|tolerance|±|target|baseline|reference|back\w*"
    r"|grazing|glancing|refract\w*|azimuth\w*|polari[sz]\w+ angle|2 ?(theta|θ)|1 ?[-−] ?r\w*"
    r"|sin|cos|tan|\|r ?[sp]?\||normali[sz]ed|a\.u|arb\w*|power|intensity|signal|counts|\w?w"
)
_REFLECTANCE = words(r"refle[ckx]\w*|refl?|r|r([sp]|te|tm|perp\w*|par\w*|avg|ave|mean|u|unpol)")
_MEAN = words(r"r?(un|non)[ -]?pol\w*|r?(avg|ave|average|mean)|random\w*|u[ -]pol\w*|ru")
_FILLER = words(r"pol\w*|light|plane|at|in|per ?cent|pct")
_ANGLE = words(r"\w*(angle|winkel)s?|aoi|incidence|theta|θ\w?")
_INDEX = {
    "n": re.compile(r"n|(refractive index|index of refraction|re(al)? n|index(?= n))( n)?"),
    "k": re.compile(r"k|κ|kappa|(k )?(extinction( coeff\w*)?|im(ag)? n)( k)?"),
}
_PER_CENT = words(r"%|per ?cent|pct")


def holds(name: str) -> str | None:
    """One of AXES or REFLECTANCES, "n" or "k". None for all else, also for an unknown name."""
    text = _without_conditions(name)
    letters = " ".join(re.findall(r"[^\W\d]+", text))
    if index := [kind for kind, pattern in _INDEX.items() if pattern.fullmatch(letters)]:
        return index[0]
    if _OTHER.search(text):
        return None
    if WAVELENGTH.search(text) or _ANY_UNIT.fullmatch(letters):
        return "wavelength"
    if _ANGLE.search(text):
        return "angle"
    if header.millimetres(text):  # r is a radius too
        return None
    kinds = [kind for kind, pattern in POLARISATIONS.items() if pattern.search(text)]
    if not _REFLECTANCE.search(text):
        # With no word for the quantity, nothing but the polarisation may be named.
        rest = text
        for pattern in (_MEAN, *POLARISATIONS.values(), _FILLER):
            rest = pattern.sub("", rest)
        if re.search(r"[^\W\d]", rest) or not (kinds or _MEAN.search(text)):
            return "angle" if header.role(text) in ("angle", "γ") else None
    return "mean" if not kinds else kinds[0] if len(kinds) == 1 else None


def are_names(cells: list[str], divided: bool) -> bool:
    """Whether the cells head a coating's table. Unless `divided`, each must be known."""
    if not any(map(is_header, cells)):
        return False
    kinds = [holds(cell) for cell in cells]
    others = [_OTHER.search(_spaced(c)) for c, kind in zip(cells, kinds, strict=True) if not kind]
    has_values = set(kinds) - {*AXES, None} or any(_TRANSMITTED.fullmatch(plain(c)) for c in cells)
    return bool(set(kinds) & set(AXES) and has_values and (divided or all(others)))


def spanned(upper: list[str], lower: list[str]) -> list[str]:
    """Names from two lines, where a cell such as "45° AOI" spans those below it, to its right.

    There are none unless both lines tell more reflectances apart than either does alone.
    """
    if len(upper) != len(lower) or not is_header(" ".join(upper + lower)):
        return []
    spans = [next(filter(None, upper[k::-1]), "") for k in range(len(upper))]
    joined = [
        b if is_header(b) and holds(b) in AXES else f"{a} {b}".strip()
        for a, b in zip(spans, lower, strict=True)
    ]
    better = _told_apart(joined) > max(_told_apart(upper), _told_apart(lower))
    return joined if better and are_names(joined, divided=True) else []


def _told_apart(cells: list[str]) -> tuple[bool, int, int]:
    """Whether there is an axis, how many reflectances differ, and how few are repeated."""
    found = [
        (holds(cell), *(frozenset(stated(axis, cell)) for axis in AXES))
        for cell in cells
        if holds(cell) in REFLECTANCES
    ]
    return any(holds(cell) in AXES for cell in cells), len(set(found)), -len(found)


def is_header(line: str) -> bool:
    """Whether a line or a cell names the wavelength or the angle."""
    return bool(WAVELENGTH.search(_spaced(line)) or _ANGLE.search(_spaced(line)))


def other_quantity(name: str, title: str) -> str | None:
    """What the title says a column such as "s-pol" may hold, if that is not a reflectance."""
    found = _OTHER_IN_TITLE.search(_spaced(title))
    return found[0] if found and not _REFLECTANCE.search(_spaced(name)) else None


def completed(name: str, title: str) -> str:
    """A name such as "45° AOI" is a reflectance's, if the title speaks of nothing else."""
    bare = name and not re.search(r"\w", _without_conditions(name))
    titled = _REFLECTANCE.search(_spaced(title)) and not other_quantity(name, title)
    return f"R {name}" if bare and titled and any(stated(axis, name) for axis in AXES) else name


def polarisation(name: str, title: str) -> str:
    """For a reflectance with no s or p in its name: "s" or "p" if the title has just one."""
    text = _spaced(title)
    phrases = " ".join(re.findall(r"\b\w+[ -]?pol\w*|polari[sz]ation[ =:,;\t]+\w+", text))
    kinds = [kind for kind, pattern in POLARISATIONS.items() if pattern.search(phrases)]
    mean = _MEAN.search(phrases) or _MEAN.search(_spaced(name))
    return kinds[0] if len(kinds) == 1 and not mean else "mean"


def in_per_cent(name: str) -> bool:
    return bool(_PER_CENT.search(_spaced(name)) or "%" in name)


def wavelength_unit(name: str) -> tuple[float, int] | None:
    """The factor and the power that turn the column's values into nanometres."""
    return next((way for unit, way in _UNITS.items() if words(unit).search(_spaced(name))), None)


def stated(axis: str, text: str) -> set[float]:
    """The angles in degrees, or the wavelengths in nanometres, that a name or a title states."""
    text = _RANGE.sub(r"\1\3 \2\3", _NOT_A_CONDITION.sub("", _spaced(text)))
    if axis == "angle":
        return {_number(a or b or "0") for a, b in _STATED_ANGLE.findall(text)}
    found = _STATED_WAVELENGTH.findall(text)
    return {_number(value) * (1 if unit == "nm" else 1000) for value, unit in found}


def _without_conditions(name: str) -> str:
    return _STATED_WAVELENGTH.sub(" ", _STATED_ANGLE.sub(" ", _spaced(name))).strip()


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _spaced(text: str) -> str:
    return plain(text).replace("_", " ")
