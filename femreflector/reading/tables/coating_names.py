"""What the words above a coating's table mean: what each column holds, and under what light.

A condition is an angle or a wavelength that a name or a title states, as in "Rs 45° 633 nm".
"""

import re
from typing import NamedTuple

from femreflector.reading.tables import header
from femreflector.reading.tables.header import POLARISATIONS, WAVELENGTH, normalised, words

NANOMETRE_VOLTS = 1239.84193  # hc, in eV nm
AXES = ("wavelength", "angle")
REFLECTANCES = ("s", "p", "mean")  # by polarisation; the mean is that of unpolarised light


class SpectralUnit(NamedTuple):
    """A value v in this unit is a wavelength of factor × v ** power nanometres."""

    factor: float
    power: int = 1


_UNITS = {
    r"1 ?/ ?cm|cm ?\^?[-−]1|wave ?numbers?": SpectralUnit(1e7, power=-1),
    r"ev": SpectralUnit(NANOMETRE_VOLTS, power=-1),
    r"nm|nanomet(?:er|re)s?": SpectralUnit(1.0),
    r"[μu]m|microns?|micromet(?:er|re)s?": SpectralUnit(1e3),
    r"å|[aå]ngstr[oö]ms?": SpectralUnit(0.1),
    r"mm": SpectralUnit(1e6),
    r"m": SpectralUnit(1e9),
}
_ANY_UNIT = words("|".join(_UNITS))

_NUMBER = r"(?<![\d.])(\d+(?:\.\d+|,\d{1,2}(?!\d))?)"
_ANGLE_WORD = r"(?:angle of incidence|incidence|aoi|angle|theta|θ)"
_DEGREE = r"(?:°(?! ?[cf]\b)|deg(?:rees?)?\b(?!\.? ?[cf]\b))"  # but not °C or °F
# "AOI = 45", with the number in the first group; "45°", in the second; or "normal incidence".
_STATED_ANGLE = re.compile(
    rf"{_ANGLE_WORD}(?: ?\(?{_DEGREE}\)?)?[ =:,;\t]*{_NUMBER}(?: ?{_DEGREE})?"
    rf"|{_NUMBER} ?(?:{_DEGREE}(?: ?{_ANGLE_WORD})?|aoi)|normal incidence"
)
_STATED_WAVELENGTH = re.compile(rf"{_NUMBER}[ ,;\t]?(nm|[μu]m|microns?)\b")
_RANGE = re.compile(rf"{_NUMBER} ?(?:[-–]|to) ?{_NUMBER} ?({_DEGREE}|nm|[μu]m)")
# A line with one of these words gives some other length or angle, such as a layer's thickness.
_NOT_A_CONDITION = re.compile(r".*(thick|layer|step|slit|bandwidth|resolution|reference).*")

# What else is measured of a coating, apart from its reflectance.
_OTHER_LIGHT = (
    r"transmi\w*|trans|absor[bp]\w*|phase|retard\w*|gdd?|group delay|dispersion|optical density"
    r"|emissivity|ellipsomet\w*"
)
# The whole name of a column of such a quantity, such as "T (%)".
_OTHER_LIGHT_NAME = re.compile(rf"([ta]|{_OTHER_LIGHT})( ?[(\[].*)?")
_OTHER_LIGHT_IN_TITLE = words(_OTHER_LIGHT)
# A name with any of these words is neither a reflectance nor an axis.
_OTHER_QUANTITY = words(
    rf"{_OTHER_LIGHT}|[ta](ss?|pp?|te|tm)|^[ta]|od|db|log|ln|loss|scatter\w*|diffuse|psi|ψ|delta|δ\w*"
    r"|phi|φ|arg|amplitude|coeff\w*|real|imag\w*|re|im|ratio|diff\w*|diattenuation|deriv\w*"
    r"|err(or)?|std\w*|sd|sigma|σ|uncertainty|tolerance|±|target|baseline|reference|back\w*"
    r"|grazing|glancing|refract\w*|azimuth\w*|polari[sz]\w+ angle|2 ?(theta|θ)|1 ?[-−] ?r\w*"
    r"|sin|cos|tan|\|r ?[sp]?\||normali[sz]ed|a\.u|arb\w*|power|intensity|signal|counts|\w?w"
)
_REFLECTANCE = words(r"refle[ckx]\w*|refl?|r|r(ss?|pp?|te|tm|perp\w*|par\w*|avg|ave|mean|u|unpol)")
_MEAN = words(r"r?(un|non)[ -]?pol\w*|r?(avg|ave|average|mean)|random\w*|u[ -]pol\w*|ru")
# Where a title names a polarisation, as in "p-polarized" or "polarisation: s".
_POLARISATION_PHRASE = r"\b\w+[ -]?pol\w*|polari[sz]ation[ =:,;\t]+\w+"
# Words that may go with a polarisation, and name no quantity.
_FILLER = words(r"pol\w*|light|plane|at|in|per ?cent|pct")
_ANGLE = words(r"\w*(angle|winkel)s?|aoi|incidence|theta|θ\w?")
_REFRACTIVE_INDEX = {
    "n": re.compile(r"n|(refractive index|index of refraction|re(al)? n|index(?= n))( n)?"),
    "k": re.compile(r"k|κ|kappa|(k )?(extinction( coeff\w*)?|im(ag)? n)( k)?"),
}
_PER_CENT = words(r"%|per ?cent|pct")


def kind_of(name: str) -> str | None:
    """What a column of this name holds: one of AXES or REFLECTANCES, "n" or "k".

    The result is None for any other quantity, and for an unknown name.
    """
    text = _without_conditions(name)
    letters = " ".join(re.findall(r"[^\W\d]+", text))
    for kind, pattern in _REFRACTIVE_INDEX.items():
        if pattern.fullmatch(letters):
            return kind
    if _OTHER_QUANTITY.search(text):
        return None
    if WAVELENGTH.search(text) or _ANY_UNIT.fullmatch(letters):
        return "wavelength"
    if _ANGLE.search(text):
        return "angle"
    if header.millimetres(text):  # "r (mm)" is a radius, and not a reflectance
        return None

    if not (_REFLECTANCE.search(text) or _names_only_polarisation(text)):
        return "angle" if header.role(text) in ("angle", "γ") else None
    polarisations = _polarisations_in(text)
    if not polarisations:
        return "mean"
    if len(polarisations) == 1:
        return polarisations[0]
    return None


def _polarisations_in(text: str) -> list[str]:
    return [kind for kind, pattern in POLARISATIONS.items() if pattern.search(text)]


def _names_only_polarisation(text: str) -> bool:
    """Whether a name such as "s-pol" or "unpolarised" gives a polarisation and nothing else."""
    rest = text
    for pattern in (_MEAN, *POLARISATIONS.values(), _FILLER):
        rest = pattern.sub("", rest)
    if re.search(r"[^\W\d]", rest):
        return False
    return bool(_polarisations_in(text) or _MEAN.search(text))


def are_names(cells: list[str], is_delimited: bool) -> bool:
    """Whether the cells name the columns of a coating's table: an axis, and some values.

    Unless the table's delimiter divides them, they may be a sentence, so each must be a known name.
    """
    if not any(map(is_header, cells)):
        return False
    kinds = [kind_of(cell) for cell in cells]
    has_axis = any(kind in AXES for kind in kinds)
    has_values = any(kind is not None and kind not in AXES for kind in kinds)
    has_other_values = any(_OTHER_LIGHT_NAME.fullmatch(normalised(cell)) for cell in cells)
    if not (has_axis and (has_values or has_other_values)):
        return False
    if is_delimited:
        return True
    unused = [cell for cell, kind in zip(cells, kinds, strict=True) if kind is None]
    return all(_OTHER_QUANTITY.search(_spaced(cell)) for cell in unused)


def two_line_names(upper: list[str], lower: list[str]) -> list[str]:
    """Names from two lines, where an upper cell such as "45° AOI" spans the empty ones after it.

    The result is [] unless the lines together tell reflectances apart better than either alone.
    """
    if len(upper) != len(lower) or not is_header(" ".join(upper + lower)):
        return []
    joined = []
    spanning = ""
    for top, bottom in zip(upper, lower, strict=True):
        if top:
            spanning = top
        if is_header(bottom) and kind_of(bottom) in AXES:
            joined.append(bottom)
        else:
            joined.append(f"{spanning} {bottom}".strip())
    is_clearer = _clarity(joined) > max(_clarity(upper), _clarity(lower))
    if is_clearer and are_names(joined, is_delimited=True):
        return joined
    return []


class _Clarity(NamedTuple):
    """How well some names tell a table's columns apart. Greater is better, field by field."""

    has_axis: bool
    distinct_reflectances: int
    minus_repeats: int  # negated, so that fewer repeated reflectances compare as greater


def _clarity(names: list[str]) -> _Clarity:
    kinds = [kind_of(name) for name in names]
    reflectances = []
    for name, kind in zip(names, kinds, strict=True):
        if kind in REFLECTANCES:
            wavelengths = frozenset(stated_values("wavelength", name))
            angles = frozenset(stated_values("angle", name))
            reflectances.append((kind, wavelengths, angles))
    distinct = len(set(reflectances))
    return _Clarity(
        has_axis=any(kind in AXES for kind in kinds),
        distinct_reflectances=distinct,
        minus_repeats=distinct - len(reflectances),
    )


def is_header(line: str) -> bool:
    """Whether a line or a cell names the wavelength or the angle."""
    text = _spaced(line)
    return bool(WAVELENGTH.search(text) or _ANGLE.search(text))


def other_quantity(name: str, title: str) -> str | None:
    """The title's word for what a column such as "s-pol" may hold in place of a reflectance.

    The result is None if there is no such word, or if the name itself says reflectance.
    """
    found = _OTHER_LIGHT_IN_TITLE.search(_spaced(title))
    if found and not _REFLECTANCE.search(_spaced(name)):
        return found[0]
    return None


def completed(name: str, title: str) -> str:
    """Turn a name such as "45° AOI" into "R 45° AOI", if the title speaks only of reflectance."""
    has_other_words = re.search(r"\w", _without_conditions(name))
    if not name or has_other_words:
        return name
    if not _REFLECTANCE.search(_spaced(title)) or other_quantity(name, title):
        return name
    if any(stated_values(axis, name) for axis in AXES):
        return f"R {name}"
    return name


def polarisation(name: str, title: str) -> str:
    """The kind of a reflectance that has no s or p in its name.

    It is "s" or "p" if the title names just that one, and neither the title nor the name speaks of
    a mean. Otherwise it is "mean".
    """
    phrases = " ".join(re.findall(_POLARISATION_PHRASE, _spaced(title)))
    polarisations = _polarisations_in(phrases)
    is_mean = _MEAN.search(phrases) or _MEAN.search(_spaced(name))
    if len(polarisations) == 1 and not is_mean:
        return polarisations[0]
    return "mean"


def in_per_cent(name: str) -> bool:
    return bool(_PER_CENT.search(_spaced(name)) or "%" in name)


def wavelength_unit(name: str) -> SpectralUnit | None:
    """The unit of wavelength, wavenumber or photon energy in a column's name, if any."""
    text = _spaced(name)
    for pattern, unit in _UNITS.items():
        if words(pattern).search(text):
            return unit
    return None


def stated_values(axis: str, text: str) -> set[float]:
    """The angles in degrees, or the wavelengths in nanometres, that a name or a title states.

    `axis` is "angle" or "wavelength". A range, such as 400-700 nm, states both its ends.
    """
    text = _NOT_A_CONDITION.sub("", _spaced(text))
    text = _RANGE.sub(r"\1\3 \2\3", text)
    values = set()
    if axis == "angle":
        for after_word, before_unit in _STATED_ANGLE.findall(text):
            number = after_word or before_unit
            values.add(_to_float(number) if number else 0.0)  # "normal incidence" has no number
    else:
        for number, unit in _STATED_WAVELENGTH.findall(text):
            nanometres = 1 if unit == "nm" else 1000
            values.add(_to_float(number) * nanometres)
    return values


def _without_conditions(name: str) -> str:
    """The name without any angle or wavelength that it states."""
    text = _STATED_ANGLE.sub(" ", _spaced(name))
    return _STATED_WAVELENGTH.sub(" ", text).strip()


def _to_float(text: str) -> float:
    return float(text.replace(",", "."))


def _spaced(text: str) -> str:
    """The normalised text with spaces for underscores, as this module's patterns expect it."""
    return normalised(text).replace("_", " ")
