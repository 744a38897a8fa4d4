"""Units as files and users write them."""

import re
from dataclasses import dataclass

import numpy as np

from building.emitter import WATER_KWH_PER_L_K
from building.hot_water import COLD_WATER_C, TAP_C
from building.symbolic import Array

_PER_EURO = {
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
"""Rough exchange rates, used only to tell a price per MWh from one per kWh."""
_SIGNS = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "USD", "zł": "PLN", "kč": "CZK"}
_HUNDREDTHS = {
    **dict.fromkeys(("ct", "cent", "cents", "c", "snt"), "EUR"),
    **dict.fromkeys(("p", "pence"), "GBP"),
    **dict.fromkeys(("öre", "øre", "ore"), None),
    "rp": "CHF",
}
_PRICE = re.compile(r"([^\W\d_]+|[€£$])?[\s_]*(?:/|per|pro|je)?[\s_]*([mk])whe?(?![a-z])")

FACTORS = {
    "ghi": {"W/m²": 1.0, "Wh/m²": 1.0, "kWh/m²": 1000.0, "J/cm²": 1e4 / 3600, "J/m²": 1 / 3600},
    "wind": {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 0.51444},
    "power": {
        "kW": 1.0,
        "W": 1e-3,
        "MW": 1e3,
        "MWh": 1e3,
        "kWh": 1.0,
        "Wh": 1e-3,
        "kWh total": 1.0,
        "Wh total": 1e-3,
        "l": WATER_KWH_PER_L_K * (TAP_C - COLD_WATER_C),
    },
}
"""Factors to W/m², m/s and kW. For the units in `AMOUNTS`, to Wh/m² and kWh."""
AMOUNTS = ("Wh/m²", "kWh/m²", "J/cm²", "J/m²", "kWh", "Wh", "MWh", "kWh total", "Wh total", "l")

_SPELLINGS = {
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
        "kWh total": "kwh_total",
        "Wh total": "wh_total",
    },
}


@dataclass(frozen=True)
class PriceUnit:
    """A unit of electricity prices, such as ct/kWh."""

    currency: str | None
    """None where the file does not say."""
    per_mwh: float
    """The factor to that currency per MWh."""
    name: str


def price_unit(text: str) -> PriceUnit | None:
    """Find the price unit in a text, such as "Preis [ct/kWh]", price_eur_mwh or EUR/MWh."""
    if not (found := _PRICE.search(text.casefold())):
        return None
    word, per_mwh, energy = found[1] or "", *((1.0, "MWh") if found[2] == "m" else (1e3, "kWh"))
    if word in _HUNDREDTHS:
        return PriceUnit(_HUNDREDTHS[word], per_mwh / 100, f"{word}/{energy}")
    is_code = len(word) == 3 and word.isascii() and word not in ("per", "pro", "vat", "net", "all")
    currency = _SIGNS.get(word, word.upper() if is_code else None)
    return PriceUnit(currency, per_mwh, f"{currency}/{energy}" if currency else f"per {energy}")


def unit_in(text: str, quantity: str) -> str | None:
    """Find a unit of `quantity` at the end of a text, and return its standard spelling."""
    if quantity == "price":
        return unit.name if (unit := price_unit(text)) else None
    tidy = re.sub(r"[\s-]+", "_", text.strip().casefold()).replace("℃", "°c")
    for name, spelling in _SPELLINGS.get(quantity, {}).items():
        if re.search(rf"(?:^|[_(\[/]|(?=°))(?:{spelling})[)\]]?$", tidy):
            return name
    return None


def examples(quantity: str) -> str:
    """List units of a quantity, for a message."""
    return ", ".join(_SPELLINGS.get(quantity, ("EUR/MWh", "ct/kWh", "SEK/kWh")))


def celsius(values: Array, unit: str) -> Array:
    """Convert temperatures from degF, K or degC to °C."""
    return {"degF": (values - 32) / 1.8, "K": values - 273.15}.get(unit, values)


def likelier_unit(per_mwh: Array, unit: PriceUnit, currency: str) -> str | None:
    """Suggest another unit if the prices are implausible in the stated one.

    Parameters
    ----------
    per_mwh
        The prices after conversion from `unit` [currency/MWh].
    """
    if currency not in _PER_EURO or not per_mwh.any():
        return None
    euros = np.abs(per_mwh) / _PER_EURO[currency]
    if np.median(euros) < 2000 and (euros.max() > 2 or len(euros) < 12):
        return None
    usual = np.median(euros[euros > 0]) / unit.per_mwh
    hundredth = {"EUR": "ct", "GBP": "p"}.get(currency)
    if usual < 2:
        return f"{currency}/kWh"
    return f"{currency}/MWh" + (f" or {hundredth}/kWh" if hundredth and usual < 80 else "")
