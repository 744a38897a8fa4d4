"""What the set-up asks, in the owner's words, and how each answer is checked.

An answer is a text, as a flag or a form gives it. Several entities have commas between them.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from heatshift.errors import HeatshiftError
from heatshift.io.bidding_zones import ZONES, zone_code
from heatshift.io.units import PER_EURO, price_unit
from heatshift.scenario.loading import load_scenario
from heatshift.setup import roles
from heatshift.setup.roles import ROLES
from heatshift.setup.survey import ENERGIES, Survey
from plant_link.bridge.transport import number_in

Answers = Mapping[str, str]
NONE = "none"
STEPS = {
    "rooms": "Rooms and weather",
    "meters": "The heat pump's readings",
    "control": "What heatshift may set",
    "unit": "The heat pump",
    "house": "The house",
    "hot-water": "Hot water",
    "solar": "Grid meter and solar panels",
    "prices": "Where your prices come from",
    "tariff": "Your tariff",
    "price-now": "Your price now",
    "consent": "Before it starts",
}
OWN_PRICES = {"fixed": "One fixed price", "two-rate": "A day price and a night price"}
_VAT_PCT = {"AT": 20, "BE": 6, "CH": 8.1, "DE": 19, "DK": 25, "ES": 21, "FI": 25.5, "FR": 20}
_VAT_PCT |= {"GB": 5, "NL": 21, "NO": 25, "SE": 25, "AU": 10}
"""The usual VAT on electricity. It is only offered, and the owner confirms the price."""
_INCLUDED = {
    **dict.fromkeys(("octopus_energy", "amberelectric", "pvpc_hourly_pricing"), "yes"),
    **dict.fromkeys(("tibber", "energyzero", "easyenergy", "energidataservice"), "vat"),
    **dict.fromkeys(("nordpool", "entsoe", "epex_spot"), "no"),
}
"""What each integration's prices include, unless its options were changed."""
_YES_OR_NO = {"yes": "Yes", "no": "No"}


class DoubtError(HeatshiftError):
    """An answer that is probably wrong. The owner may insist on it."""


@dataclass(frozen=True)
class Question:
    """One question.

    Attributes
    ----------
    step, text, help
        Its key in `STEPS`, and its words. They may name the {currency}.
    default
        The answer that is offered, if any. With `NONE`, it may be left empty.
    choices
        The answers that it takes, with their labels, besides the entities of its role.
    limits
        The range of a number. For `is_money`, it is in euros.
    key
        The scenario's key, if the answer is simply its value.
    is_asked
        Whether it applies, by the earlier answers.
    is_required
        Whether a script must answer it, even though something is offered.
    """

    step: str
    text: str
    help: str = ""
    default: str | Callable[[Answers, Survey], str] = ""
    choices: Mapping[str, str] | Callable[[Survey], Mapping[str, str]] = field(default_factory=dict)
    limits: tuple[float, float] | None = None
    is_money: bool = False
    key: str = ""
    is_asked: Callable[[Answers, Survey], bool] = lambda *_: True
    is_required: bool = False

    def choices_in(self, home: Survey) -> Mapping[str, str]:
        """Its choices for this home."""
        return self.choices(home) if callable(self.choices) else self.choices


def _has(*names: str) -> Callable[[Answers, Survey], bool]:
    return lambda answers, _: any(answers.get(name, NONE) != NONE for name in names)


def _is(name: str, *values: str) -> Callable[[Answers, Survey], bool]:
    return lambda answers, _: answers.get(name) in values


def _heats_water(answers: Answers, _: Survey) -> bool:
    return answers.get("sink") != "air"


def _has_no_model(answers: Answers, home: Survey) -> bool:
    return answers.get("heat_pump") == NONE or not _heats_water(answers, home)


def _can_cool(answers: Answers, home: Survey) -> bool:
    if answers.get("interface") != "room":
        return False
    return "cool" in home[answers["control"]].attributes.get("hvac_modes", ())


def _by_entity(answers: Answers, _: Survey) -> bool:
    return "." in answers.get("price", "")


def _lacks_fees(answers: Answers, home: Survey) -> bool:
    return answers.get("price") == "spot" or (
        _by_entity(answers, home) and answers.get("all_in") != "yes"
    )


def _zones(home: Survey) -> dict[str, str]:
    own = [code for code in ZONES if code[:2] == home.country and code != "DE-AT-LU"]
    return {code: code for code in own or ZONES}


def _other_currency(answers: Answers, home: Survey) -> str:
    """What the price entity is in, if that is not Home Assistant's currency."""
    entity, own = home[answers.get("price", "")], str(home.config["currency"])
    stated, unit = str(entity.attributes.get("currency")), price_unit(entity.unit)
    if re.fullmatch("[A-Z]{3}", stated):
        return stated * (stated != own)
    return (unit and unit.other_than(own)) or ""


def _included(answers: Answers, home: Survey) -> str:
    entity = home[answers["price"]]
    if re.search("all in|total", entity.words):
        return "yes"
    return "vat" if "raw_today" in entity.attributes else _INCLUDED.get(entity.platform, "")


def currency_of(answers: Answers, home: Survey) -> str:
    """The currency of all amounts."""
    return str(answers.get("currency") or home.config["currency"])


QUESTIONS = {
    "room": Question(
        "rooms",
        "Which rooms should it keep warm?",
        "Choose rooms that you live in. Several are averaged.",
    ),
    "outdoor": Question(
        "rooms", "Which is the outdoor temperature?", "Prefer the heat pump's own sensor."
    ),
    "flow": Question(
        "meters",
        "Which is the flow temperature?",
        "That is the water that leaves the heat pump.",
        NONE,
    ),
    "electricity": Question(
        "meters",
        "Which counts the heat pump's electricity?",
        "If heating and hot water are counted apart, choose both.",
    ),
    "heat": Question(
        "meters", "Which counts the heat that it delivers?", "Many units count none.", NONE
    ),
    "control": Question(
        "control", "Which setting may heatshift change?", "An offset of the heating curve is best."
    ),
    "interface": Question(
        "control",
        "What does that setting set?",
        default=lambda answers, home: roles.interface_of(home[answers["control"]]) or "",
        choices={
            "curve_offset": "An offset of the heating curve",
            "room": "The room's temperature",
            "temperature": "The flow temperature",
        },
        is_asked=_has("control"),
    ),
    "room_control": Question(
        "control",
        "What stops the heating when the rooms are warm?",
        default=lambda answers, _: "thermostat" if answers.get("interface") == "room" else NONE,
        choices={
            NONE: "Nothing but the heating curve, or I don't know",
            "thermostat": "The heat pump's own room thermostat",
            "valves": "Thermostatic valves in the rooms",
        },
        key="unit.room_control",
    ),
    "sink": Question(
        "unit",
        "What does the unit heat?",
        default=lambda answers, home: "air" if _can_cool(answers, home) else "water",
        choices={"water": "Water, for a floor or radiators", "air": "The air"},
        key="heat_pump.sink",
        is_asked=_is("interface", "room"),
    ),
    "cools": Question(
        "unit",
        "May heatshift plan its cooling too?",
        "You still switch the unit between heating and cooling.",
        "no",
        choices={"yes": "Yes", "no": "No"},
        is_asked=_can_cool,
    ),
    "heat_pump": Question(
        "unit",
        "What is its make and model?",
        "Such as Vaillant VWL 75/6. Or leave it empty, and describe it below.",
        NONE,
        is_asked=_heats_water,
    ),
    "source": Question(
        "unit",
        "Where does it take its heat from?",
        default="air",
        choices={"air": "The outdoor air", "ground": "The ground, or water"},
        is_asked=_has_no_model,
    ),
    "rated_kw": Question(
        "unit",
        "What is its rated heat, in kW?",
        "It is on the energy label.",
        NONE,
        limits=(1.5, 100),
        is_asked=_has_no_model,
    ),
    "scop": Question(
        "unit",
        "What is its SCOP?",
        "It is on the data sheet: for the average climate, and with water for 35 °C.",
        NONE,
        limits=(2.5, 6.5),
        is_asked=_has_no_model,
    ),
    "buffer_l": Question(
        "unit",
        "How many litres has the buffer tank?",
        "0 for none. The hot-water tank does not count.",
        "0",
        limits=(0, 20_000),
        key="tank.volume_l",
        is_asked=_heats_water,
    ),
    "emitter": Question(
        "house",
        "How are the rooms heated?",
        default=NONE,
        choices={
            "floor": "By the floor",
            "radiators": "By radiators",
            NONE: "By both, or I don't know",
        },
        is_asked=_heats_water,
    ),
    "area_m2": Question(
        "house", "How many m² are heated?", "", NONE, limits=(20, 2000), key="house.floor_area_m2"
    ),
    "year_built": Question(
        "house",
        "In which year was it built, or last insulated?",
        "",
        NONE,
        limits=(1000, 2200),
        key="house.year_built",
    ),
    "construction": Question(
        "house",
        "What is it built of?",
        default=NONE,
        choices={"light": "Timber", "heavy": "Brick or concrete", NONE: "Both, or I don't know"},
        key="house.construction",
    ),
    "min_temp_c": Question(
        "house",
        "How warm must the rooms be at least, in °C?",
        "",
        "20",
        limits=(15, 26),
        key="comfort.min_temp_c",
    ),
    "max_temp_c": Question(
        "house",
        "How warm may they get, in °C?",
        "Cheap heat is stored up to this, so a wider band saves more.",
        lambda answers, _: f"{float(answers.get('min_temp_c', 20)) + 2:g}",
        limits=(15, 28),
        key="comfort.max_temp_c",
    ),
    "hot_water": Question(
        "hot-water", "Which is the hot water's temperature?", "", NONE, is_asked=_heats_water
    ),
    "hot_water_target": Question(
        "hot-water",
        "Which sets how hot it is made?",
        "With this, heatshift heats it when that is cheap.",
        NONE,
        is_asked=_has("hot_water"),
    ),
    "hot_water_start": Question(
        "hot-water",
        "Which sets where its heating starts?",
        "Few units have this.",
        NONE,
        is_asked=_has("hot_water_target"),
    ),
    "hot_water_l": Question(
        "hot-water",
        "How many litres has its tank?",
        "",
        "200",
        limits=(60, 5000),
        key="hot_water.volume_l",
        is_asked=_has("hot_water"),
    ),
    "people": Question(
        "hot-water",
        "How many people live there?",
        "",
        "4",
        limits=(1, 50),
        is_asked=_has("hot_water"),
    ),
    "grid_import": Question(
        "solar",
        "Which counts what the home takes from the grid?",
        "A peak charge and solar panels need it.",
        NONE,
    ),
    "grid_export": Question("solar", "Which counts what it feeds in?", "", NONE),
    "pv": Question("solar", "Which counts what solar panels make?", "", NONE),
    "pv_kwp": Question(
        "solar",
        "What is their peak power, in kWp?",
        "A rough figure will do.",
        "6",
        limits=(0.2, 500),
        key="pv.kwp",
        is_asked=_has("pv", "grid_export"),
    ),
    "price": Question(
        "prices",
        "Which has your price of electricity?",
        choices={"spot": "The day-ahead market, from the internet"} | OWN_PRICES,
    ),
    "currency": Question(
        "prices",
        "Which currency is that in?",
        "Three letters, such as SEK.",
        lambda *given: code if (code := _other_currency(*given)).isupper() else "",
        is_asked=lambda *given: bool(_other_currency(*given)),
    ),
    "zone": Question(
        "tariff",
        "Which price zone are you in?",
        default=lambda _, home: "".join(zones) if len(zones := _zones(home)) == 1 else "",
        choices=_zones,
        key="data.zone",
        is_asked=_is("price", "spot"),
    ),
    "exchange_rate": Question(
        "tariff",
        "How many {currency} is a euro?",
        "The market's prices come in euros.",
        lambda *given: str(PER_EURO.get(currency_of(*given), "")),
        limits=(0.01, 1e5),
        key="service.exchange_rate",
        is_asked=lambda answers, home: (
            answers.get("price") == "spot" and currency_of(answers, home) != "EUR"
        ),
        is_required=True,
    ),
    "all_in": Question(
        "tariff",
        "What do its prices include?",
        default=_included,
        choices={
            "no": "Neither VAT nor fees",
            "vat": "VAT, but not all fees",
            "yes": "All that I pay for a kWh",
        },
        is_asked=_by_entity,
    ),
    "fixed_price": Question(
        "tariff",
        "What does a kWh cost, in {currency}?",
        "With all fees and VAT.",
        limits=(0, 1.5),
        is_money=True,
        is_asked=_is("price", *OWN_PRICES),
    ),
    "night_price": Question(
        "tariff", "And at night?", limits=(0, 1.5), is_money=True, is_asked=_is("price", "two-rate")
    ),
    "night": Question(
        "tariff", "When is the night?", "Such as 22:00-06:00.", is_asked=_is("price", "two-rate")
    ),
    "fee": Question(
        "tariff",
        "Which fees come on top of each kWh, in {currency}?",
        "Add up grid fee, energy tax and markup, before VAT. 15 cents or öre are 0.15.",
        limits=(-0.1, 0.45),
        is_money=True,
        key="tariff.fee_per_kwh",
        is_asked=_lacks_fees,
    ),
    "billing": Question(
        "tariff",
        "How are you billed?",
        default="market",
        choices={"market": "At each price as it is listed", "hourly": "At each hour's mean price"},
        key="tariff.billing",
        is_asked=lambda answers, _: answers.get("price") not in OWN_PRICES,
    ),
    "peak": Question(
        "tariff",
        "What does each kW of the month's peak cost, in {currency}?",
        "Before VAT. Most tariffs have no such charge.",
        NONE,
        limits=(0, 40),
        is_money=True,
        key="tariff.peak_per_kw_month",
    ),
    "peak_rule": Question(
        "tariff",
        "Which peak counts?",
        default="60x1",
        choices={
            "15x1": "The highest quarter hour",
            "60x1": "The highest hour",
            "60x3": "The mean of three days' highest hours",
        },
        is_asked=lambda answers, _: answers.get("peak", NONE) not in (NONE, "0"),
    ),
    "vat_pct": Question(
        "tariff",
        "What is the VAT, in per cent?",
        default=lambda _, home: str(_VAT_PCT.get(home.country, "")),
        limits=(0, 40),
        key="tariff.vat_pct",
        is_asked=lambda answers, home: (
            _lacks_fees(answers, home) or answers.get("peak", NONE) != NONE
        ),
    ),
    "feed_in": Question(
        "tariff",
        "What do you get for a kWh that you feed in, in {currency}?",
        default="0",
        limits=(0, 0.7),
        is_money=True,
        key="tariff.feed_in_per_kwh",
        is_asked=_has("pv", "grid_export"),
    ),
    "price_is_right": Question(
        "price-now",
        "Is that what you pay?",
        "Compare it with your supplier's app.",
        choices=_YES_OR_NO,
    ),
    "reprice": Question(
        "price-now",
        "From when does the changed tariff hold?",
        default="no",
        choices={"no": "From now on", "yes": "It corrects a mistake, so for the past too"},
        is_asked=lambda answers, _: "reprice" in answers,
    ),
    "weather": Question(
        "consent",
        "Where should the weather forecast come from?",
        "Open-Meteo also forecasts the sun.",
        "open-meteo",
        {"open-meteo": "Open-Meteo, from the internet"},
    ),
    "safeguard": Question(
        "consent",
        "May it add a safeguard to Home Assistant?",
        "A timer and automations restore your settings if heatshift is silent for ten minutes.",
        "yes",
        _YES_OR_NO,
        is_required=True,
    ),
}


def offered(name: str, answers: Answers, home: Survey) -> str:
    """The answer that is offered, or "" if there is none."""
    default = QUESTIONS[name].default
    if name in ROLES and (found := roles.evident(name, home)):
        return ",".join(found)
    return default(answers, home) if callable(default) else default


def checked(name: str, text: str, answers: Answers, home: Survey, insists: bool = False) -> str:
    """Return an answer in its standard form. Raises `HeatshiftError`, or `DoubtError`."""
    question, text = QUESTIONS[name], text.strip()[:2000]
    word = {"y": "yes", "n": "no", "": NONE}.get(text.lower(), text.lower())
    choices = {choice.lower(): choice for choice in question.choices_in(home)}
    if choice := choices.get(zone_code(word).lower() if name == "zone" else word):
        if (name, choice) == ("price_is_right", "no"):
            raise HeatshiftError(
                "go back, and correct what the price includes, the fees or the VAT"
            )
        if name == "interface" and not insists:  # the form may show the one of another setting
            evident = roles.interface_of(home[answers["control"]])
            if evident not in (None, choice):
                label = question.choices_in(home)[str(evident)]
                raise DoubtError(f"{answers['control']} looks like “{label}”; choose that")
        return choice
    if word == NONE:
        if question.default == NONE:
            return NONE
        raise HeatshiftError("this needs an answer")
    if name in ROLES:
        if name in roles.OUTPUTS and word in (
            answers.get(n) for n in ("control", *roles.OUTPUTS) if n != name
        ):
            raise HeatshiftError(f"{word} is chosen for something else already; choose another")
        return _entities(name, re.split(r"[,\s]+", word), home, insists)
    if choices:
        raise HeatshiftError(f"{text[:40]} is no choice; choose from {', '.join(choices.values())}")
    if question.limits:
        return _number(name, text, answers, home, insists)
    return _text(name, text)


def _entities(role: str, names: list[str], home: Survey, insists: bool) -> str:
    names = [name for name in dict.fromkeys(names) if name != NONE]
    if len(names) > (16 if ROLES[role].combine else 1):
        raise HeatshiftError("choose fewer entities")
    for name in names:
        if name not in home.entities:
            raise HeatshiftError(f"Home Assistant has no entity {name[:80]}; check its spelling")
        if not roles.can_play(role, home[name]):
            raise HeatshiftError(f"{name} is of another kind or unit; choose another")
    if len({home[name].unit in ENERGIES for name in names}) > 1:
        raise HeatshiftError("a power and a count of energy cannot be added; choose one kind")
    doubts = [f"{n} {why}" for n in names if (why := roles.doubt(role, home[n], home))]
    # The part of a sum may well rest, as the heating's does in summer.
    if not insists and len(doubts) >= (len(names) if ROLES[role].combine == "sum" else 1):
        raise DoubtError(f"{doubts[0]}; choose another")
    return ",".join(names)


def _number(name: str, text: str, answers: Answers, home: Survey, insists: bool) -> str:
    question, currency = QUESTIONS[name], currency_of(answers, home)
    if (number := number_in(text.removesuffix("%"))) is None:
        raise HeatshiftError(f"{text[:40]} is no number; write it like 12.5, with no unit")
    assert question.limits
    low, high = question.limits
    if question.is_money:
        rate = PER_EURO.get(currency, 1.6 if currency.endswith("D") else 1e4)
        if not (insists or low * rate <= number <= high * rate):
            raise DoubtError(
                f"{number:g} {currency} is unlike any tariff's; if you mean hundredths, such as "
                f"cents or öre, write {number / 100:g}"
            )
    elif not low <= number <= high:
        raise HeatshiftError(f"give a number from {low:g} to {high:g}")
    elif name == "vat_pct" and 0 < number < 1:
        raise HeatshiftError(f"give it in per cent, such as {100 * number:g}")
    elif name == "max_temp_c" and number <= float(answers["min_temp_c"]):
        raise HeatshiftError(f"give more than the lowest, which is {answers['min_temp_c']} °C")
    return f"{round(number) if name == 'year_built' else number:g}"


def _text(name: str, text: str) -> str:
    if name == "heat_pump":
        try:
            return str(load_scenario(None, {"heat_pump.model": text}).heat_pump.model)
        except HeatshiftError as error:
            raise HeatshiftError(f"{error}. Or give none, and then its rating") from None
    if name == "currency":
        return load_scenario(None, {"tariff.currency": text}).tariff.currency
    times = re.findall(r"\b(2[0-3]|[01]?\d)(?:[:.]([0-5]\d))?\b", text)
    if len(times) != 2 or times[0] == times[1] or re.search("[ap]m", text.lower()):
        raise HeatshiftError("give its start and its end, like 22:00-06:00")
    return "-".join(f"{hour:0>2}:{minute or '00'}" for hour, minute in times)
