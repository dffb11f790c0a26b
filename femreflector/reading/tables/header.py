"""What the words above a table mean: the roles of its columns, their planes and their units."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from femreflector.errors import InputError

ANGLES = ("γ", "C", "angle")
AXES = (*ANGLES, "x", "y", "r", "row", "column", "length")
ALONG_E1, ALONG_E2 = 0.0, 270.0  # as C planes


def words(pattern: str) -> re.Pattern[str]:
    """A pattern that matches whole words. Digits and underscores end a word."""
    return re.compile(rf"(?:(?<![^\W\d_])|(?=\W))(?:{pattern})(?:(?![^\W\d_])|(?<=\W))")


_DEGREES = {
    words(r"deg(rees?)?|grad|°(?![cf])"): 1.0,
    words(r"rad(ians?)?(?!\.| ?int)"): 180 / np.pi,
    words(r"m(illi)?rad(ians?)?"): 0.18 / np.pi,
    words(r"(μ|u|micro)rad(ians?)?"): 0.00018 / np.pi,
    words(r"arc ?min(utes?)?"): 1 / 60,
}
_MILLIMETRES = {
    words(r"(?<!/)([μu]m|microns?|micromet(er|re)s?)"): 0.001,
    words(r"(?<!/)(mm|millimet(er|re)s?)"): 1.0,
    words(r"(?<!/)(cm|centimet(er|re)s?)"): 10.0,
    words(r"(?<![/\d])(m|met(er|re)s?)"): 1000.0,
    words(r"inch(es)?|in(?=[)\]]|$)"): 25.4,
    words(r"ft|feet"): 304.8,
}
_DECIBELS = {words(r"db[mwiμu]?|d b[mw]?|decibels?"): 1.0}
_DERIVED = words(r"sin|cos|tan|log(?!.*db)|ln|attenuation|loss")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "milli": 1e-3, "μ": 1e-6, "u": 1e-6, "micro": 1e-6}
_PREFIXES |= {"n": 1e-9}
_PREFIX = f"({'|'.join(_PREFIXES)})"
_RADIANT = words(_PREFIX + r"(w|watts?)( ?/ ?| per |[ ·*._])(sr|steradian)(?! ?/)")
_LUMINOUS = words(_PREFIX + r"(cd|candelas?)(?! ?/| per )")
_UNIT_ALONE = re.compile(
    r"[(\[].*[)\]]|deg\w*|°|\w?rad(ians?)?|[nμumc]?m|px|%|a\.?u\.?|-?|\w?(w|cd|lu?x|db\w?)(/.*)?"
)

_S = r"s|te|perp\w*|senkrecht|⊥|⟂"
_P = r"p|tm|par|para|parallel|∥|‖|\|\|"
POLARISATIONS = {
    "s": words(rf"(r|refl)?({_S})(pol\w*)?"),
    "p": words(rf"(r|refl)?({_P})(pol\w*)?"),
}
WAVELENGTH = words(r"wave ?(length|number)s?|wvl|wl|λ|lambda|lam|wellenlänge|(photon )?energy")

# The first that fits a name is its role.
_ROLES = [
    ("index", words(r"^(no|nr|n|#|index|idx|id|number|point|step|sample|unnamed: 0)\W*$")),
    ("other", words(r"err(or)?|std(dev)?|stdev|sd|sigma|σ|deviation|uncertainty|tolerance|±")),
    ("other", words(r"^(dark|background|noise)|cumulative|encircled|zonal|solid angle")),
    ("light", words(r"intens\w*|(ir)?radiance|(il)?luminance|power|flux|signal|counts|^[ie]")),
    ("light", words(r"\w?cd|candelas?|lu?x|db\w?|[kmμun]?w|lichtstärke")),
    ("light", words(rf"reflect(ance|ivity)|^r[ _]?({_S}|{_P})|^({_S}|{_P})[ -]?pol\w*")),
    ("other", words(r"time(stamp)?|date|temp\w*|[(\[]°c|wavelength|λ|lambda|phase|units?")),
    ("other", words(r"remarks?|comments?|notes?")),
    ("electric", words(r"current|voltage")),
    ("γ", words(r"gamma|γ|polar|zenith")),
    ("C", words(r"c|phi|φ|azimuth\w*|planes?")),
    ("angle", words(r"\w*(angle|winkel)s?|angular|theta|θ\w?|elevation|aoi|incidence")),
    *(("angle", unit) for unit in _DEGREES),
    ("x", words(r"x(pos\w*)?(?!\d| ?=)")),
    ("y", words(r"y(pos\w*)?(?!\d| ?=)")),
    ("r", words(r"^r(?!\d)|radius|radial|rho|ρ")),
    ("row", words(r"rows?(?![ _]?\d)")),
    ("column", words(r"col(umn)?s?(?![ _]?\d)")),
    ("length", words(r"distance|position|diameter")),
    *(("length", unit) for unit in _MILLIMETRES),
]
_NUMBER = r"(-?\d+(?:[.,]\d+)?)"
_DEGREE = r" ?(?:°(?![cf])|deg(?:rees?)?)"
_NUMBERED_PLANE = words(
    rf"(?:c|phi|φ|azimuth|plane)[ _=]*{_NUMBER}(?:{_DEGREE})?(?: ?[-–/] ?c?\d+°?)?"
    rf"|{_NUMBER}(?:{_DEGREE})?(?: ?[-–/] ?\d+)?{_DEGREE}|^{_NUMBER}$"
)
_NAMED_PLANES = [
    (ALONG_E1, words(r"hor(iz\w*)?|e1")),
    (ALONG_E2, words(r"ver(t\w*)?|elevation|e2")),
    (ALONG_E1, words(r"fast|perp\w*|⊥")),
    (ALONG_E2, words(r"slow|parallel|∥")),
    (ALONG_E1, words(r"[iθ]?[xh](?!\d)")),
    (ALONG_E2, words(r"[iθ]?(y|(?<![(\[/])v)(?!\d)")),  # (V) is volts
]


def role(name: str) -> str:
    """What a column holds: one of AXES, "light", "electric", "index", "other", or "" if unknown."""
    text = _NUMBERED_PLANE.sub(" ", plain(name)).strip()
    if plane(name) is not None:
        text = text.replace("plane", "")  # the light in one plane, and no list of planes
    return next((role for role, pattern in _ROLES if pattern.search(text)), "")


def plane(name: str) -> float | None:
    """The C plane that a name gives, such as C90, 45° or "slow axis"."""
    if found := _NUMBERED_PLANE.search(plain(name)):
        return float(next(filter(None, found.groups())).replace(",", "."))
    return next((plane for plane, pattern in _NAMED_PLANES if pattern.search(plain(name))), None)


def is_unit(name: str) -> bool:
    return bool(_UNIT_ALONE.fullmatch(plain(name)))


def check_plain(name: str) -> None:
    if _DERIVED.search(plain(name)):
        raise InputError(
            f"the column {name!r} is a derived quantity; give the angle or light itself"
        )


def degrees(name: str, title: str = "") -> float | None:
    """The column's unit of angle in degrees, if its name or else the title gives one."""
    return _unit(_DEGREES, name, title)


def millimetres(name: str, title: str = "") -> float | None:
    """The column's unit of length in millimetres, if its name or else the title gives one."""
    return _unit(_MILLIMETRES, name, title)


@lru_cache(maxsize=8)  # the many columns of a grid share one title
def in_decibels(name: str, title: str = "") -> bool:
    return bool(_unit(_DECIBELS, name, title))


def intensity_unit(text: str) -> tuple[str | None, float]:
    """The unit of flux that goes with the intensities, and the factor that brings them to it."""
    if found := _RADIANT.search(plain(text)):
        watts = _PREFIXES[found[1]]
        return ("W", watts) if watts >= 1 else ("mW", 1000 * watts)
    found = _LUMINOUS.search(plain(text))
    return ("lm", _PREFIXES[found[1]]) if found else (None, 1.0)


def _unit(units: dict[re.Pattern[str], float], name: str, title: str) -> float | None:
    if named := [size for unit, size in units.items() if unit.search(plain(name))]:
        return named[0]
    # In a title, a unit beside a number belongs to that number, as in "Gain (dB): 6".
    for line in reversed(plain(title).split("\n")):
        for unit, size in units.items():
            marked = unit.sub("\0", line)
            if "\0" in re.sub(r"\d[ ,;\t]*\0|\0[^\w\0]*\d", "", marked):
                return size
    return None


def plain(text: str) -> str:
    """In lower case, with one spelling of each symbol, and with AngleDeg as two words."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    return re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text).lower().strip()
