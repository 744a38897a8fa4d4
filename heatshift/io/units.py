"""Units as files and users write them."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from building.emitter import WATER_KWH_PER_L_K
from building.hot_water import COLD_WATER_C, TAP_C
from building.symbolic import Array
from plant_link.units import Linear, conversion

PER_EURO = {
    **dict.fromkeys(("EUR", "GBP", "CHF", "USD"), 1),
    "BGN": 2,
    "PLN": 4,
    "RON": 5,
    "DKK": 7,
    "SEK": 11,
    "NOK": 11,
    "CZK": 25,
    "HUF": 400,
}
"""Rough exchange rates, used only to tell a price's unit from its size."""
_SIGNS = {"€": "EUR", "euro": "EUR", "£": "GBP", "zł": "PLN", "kč": "CZK", "円": "JPY"}
_HUNDREDTHS = {
    **dict.fromkeys(("ct", "snt"), "EUR"),
    **dict.fromkeys(("cent", "cents", "c", "¢"), None),
    **dict.fromkeys(("p", "pence"), "GBP"),
    **dict.fromkeys(("öre", "øre", "ore"), None),
    "rp": "CHF",
}
_FAMILIES = {
    **dict.fromkeys(("öre", "øre", "ore", "kr"), ("crowns", ("SEK", "NOK", "DKK", "ISK"))),
    "$": ("dollars", ("USD", "AUD", "CAD", "NZD", "SGD")),
}
"""The words that several currencies share."""
_PRICE = re.compile(r"([^\W\d_]+|[€£$¢])?[\s_]*(?:/|per|pro|je)?[\s_]*([mk])whe?(?![a-z])")

_UNITS = {
    "temp": {
        "degC": "°?c|deg_?c|celsius|grad_?c",
        "degF": "°?f|deg_?f|fahrenheit",
        "K": "k|kelvin",
    },
    "ghi": {
        **{f"{top}/m²": rf"{top.lower()}[/_](?:m2|m²|m\^2|qm)" for top in ("W", "Wh", "kWh", "J")},
        "J/cm²": "j[/_]cm[2²]",
    },
    "wind": {"m/s": "m[/_]?s", "km/h": "km[/_]?h", "mph": "mp/?h", "kn": "kn|knots"},
    "power": {
        "kW": "kw",
        "W": "w|watts?",
        "MW": "mw(?:_?th)?",
        "MWh": "mwh(?:_?th)?",
        "kWh": "kwh",
        "Wh": "wh",
        "l": "l|lit(?:er|re)s?",
        "BTU/h": "btu[/_]?hr?",
        "kBTU/h": "kbtu[/_]?hr?|mbh",
        "BTU": "btus?",
        "kBTU": "kbtus?",
        "MMBTU": "mmbtus?",
        "therm": "therms?|thm",
        "kJ": "kj",
        "MJ": "mj",
        "GJ": "gj",
    },
}
"""Each unit's spellings, after the standard one."""
ENERGIES = ("kWh", "Wh", "MWh", "BTU", "kBTU", "MMBTU", "therm", "kJ", "MJ", "GJ", "l")
AMOUNTS = ("Wh/m²", "kWh/m²", "J/cm²", "J/m²", *ENERGIES)
QUANTITIES = ("temp", "ghi", "wind", "power")
TOTAL, EACH = " total", " each"
"""What a user appends to an energy's unit: for a meter's count, and for each interval's amount."""


@dataclass(frozen=True)
class PriceUnit:
    """A unit of electricity prices, such as ct/kWh."""

    currency: str | None
    """None where the file does not say."""
    per_mwh: float
    """The factor to that currency per MWh."""
    name: str

    def other_than(self, currency: str) -> str | None:
        """Return what it is in, if that cannot be this currency."""
        money, currencies = _FAMILIES.get(self.name.partition("/")[0], (self.currency, ()))
        return None if money in (None, currency) or currency in currencies else money


def price_unit(text: str) -> PriceUnit | None:
    """Find the price unit in a text, such as "Preis [ct/kWh]", price_eur_mwh or EUR/MWh."""
    if not (found := _PRICE.search(unicodedata.normalize("NFKC", text).casefold())):
        return None
    word, per_mwh, energy = found[1] or "", *((1.0, "MWh") if found[2] == "m" else (1e3, "kWh"))
    if word in _HUNDREDTHS or word in _FAMILIES:
        size = 100 if word in _HUNDREDTHS else 1
        return PriceUnit(_HUNDREDTHS.get(word), per_mwh / size, f"{word}/{energy}")
    is_code = len(word) == 3 and word.isascii() and word not in ("per", "pro", "vat", "net", "all")
    currency = _SIGNS.get(word, word.upper() if is_code else None)
    return PriceUnit(currency, per_mwh, f"{currency}/{energy}" if currency else f"per {energy}")


@lru_cache(maxsize=4096)
def unit_in(text: str, quantity: str) -> str | None:
    """Find a unit of `quantity` in a text, and return its standard spelling.

    It stands at the end, in brackets, or as a word of several letters.
    """
    if quantity == "price":
        return unit.name if (unit := price_unit(text)) else None
    tidy = re.sub(r"[\s-]+", "_", text.strip().casefold()).replace("℃", "°c").replace("℉", "°f")
    tidy = re.sub(r"(?<![a-z])([km])_(wh?)(?![a-z])", r"\1\2", tidy.replace("º", "°"))
    if found := re.fullmatch(r"(.*wh|.*btu|therms?|.j|l)_(total|each)", tidy):
        energy = unit_in(found[1], quantity)
        return f"{energy} {found[2]}" if energy in ENERGIES else None
    places = (
        r"(?:^|[_(\[/]|(?=°))(?:{})[)\]]?$",
        r"[(\[](?:{})[)\]]",
        r"(?:^|[_.:]|(?=°))(?=[^_.:(\[]{{2}})(?!kn|ms)(?:{})(?:[_.:(\[]|$)",
    )
    for place in places:
        for name, spelling in _UNITS.get(quantity, {}).items():
            if re.search(place.format(spelling), tidy):
                return name
    return None


def unit_alone(text: str) -> bool:
    """Tell whether a text is a unit and nothing else."""
    tidy = text.strip("[]() ").casefold().replace("℃", "°c").replace("℉", "°f").replace("º", "°")
    spellings = (spelling for units in _UNITS.values() for spelling in units.values())
    return any(re.fullmatch(s, tidy) for s in spellings) or bool(_PRICE.fullmatch(tidy))


def factor_between(unit: str, other: str) -> float | None:
    """Return what 1 of a unit is in another, or None if they cannot be converted by a factor."""
    a, b = (unit_in(text, "power") for text in (unit, other))
    if a and b and (a in AMOUNTS) == (b in AMOUNTS):
        return _to_standard(a).factor / _to_standard(b).factor
    return 1.0 if unit == other else None


def examples(quantity: str) -> str:
    """List units of a quantity, for a message."""
    if quantity == "power":
        return "kW, W, kWh, Wh, kWh-total, BTU/h, therm, l"
    return ", ".join(_UNITS.get(quantity, ("EUR/MWh", "ct/kWh", "SEK/kWh")))


def in_standard(values: Array, unit: str) -> Array:
    """Convert values to °C, W/m², m/s or kW, and amounts to Wh/m² or kWh."""
    factor, offset = _to_standard(unit)
    return factor * values + offset


def _to_standard(unit: str) -> Linear:
    if unit == "l":
        return Linear(WATER_KWH_PER_L_K * (TAP_C - COLD_WATER_C))
    standard = next(next(iter(units)) for units in _UNITS.values() if unit in units)
    name = {"MMBTU": "MBTU", "kn": "knot"}.get(unit, unit)
    return conversion(name, standard.replace("W", "Wh") if unit in AMOUNTS else standard)


def likelier_unit(per_mwh: Array, unit: PriceUnit, currency: str) -> str | None:
    """Suggest another unit if prices are implausible after their conversion from `unit`."""
    if currency not in PER_EURO or not per_mwh.any():
        return None
    euros = np.abs(per_mwh) / PER_EURO[currency]
    if np.median(euros) < 2000 and (euros.max() > 2 or len(euros) < 12):
        return None
    usual = np.median(euros[euros > 0]) / unit.per_mwh
    hundredth = {"EUR": "ct", "GBP": "p"}.get(currency)
    if usual < 2:
        return f"{currency}/kWh"
    return f"{currency}/MWh" + (f" or {hundredth}/kWh" if hundredth and usual < 80 else "")
