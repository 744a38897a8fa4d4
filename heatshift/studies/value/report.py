"""The sentences, tables and charts of the value study. The first result is the reference's."""

import math
from collections.abc import Callable

from heatshift.report import charts, wording
from heatshift.report.study import Section
from heatshift.report.wording import figure
from heatshift.scenario.model import Value
from heatshift.studies.value.appraisal import Investment, VariantResult, tank_steps
from heatshift.studies.value.design import OWN, TARIFFS, Variant

PATH_YEARS = 20

_NAMES: dict[str, Callable[[Variant], str]] = {
    "house": lambda v: "Your house" if v.house == OWN else v.house,
    "tank_l": lambda v: f"{v.tank_l:,.0f} l" if v.tank_l else "No buffer",
    "strategy": lambda v: v.strategy,
    "foresight": lambda v: "perfect foresight" if v.foresight == "perfect" else "forecasts",
    "tariff": lambda v: TARIFFS.get(v.tariff, "Your tariff"),
    "devices": lambda v: "Your devices" if v.devices == OWN else v.devices.capitalize(),
}
_GROUPS = {
    "Strategy and foresight": ("strategy", "foresight"),
    "Tariff": ("tariff",),
    "Tank size": ("tank_l",),
    "House": ("house",),
    "Boiler and battery": ("devices",),
}


def label(variant: Variant, reference: Variant) -> str:
    """Name a variant by how it differs from the reference."""
    differing = variant.differs_in(reference)
    return ", ".join(n(variant) for key, n in _NAMES.items() if key in differing) or "Your case"


def _money(amount: float, currency: str) -> str:
    """Cents would claim more than one simulated year can tell."""
    return wording.money(amount, currency, decimals=0)


def _years(years: float) -> str:
    whole = max(math.ceil(years - 1e-9), 1)
    return f"{whole:,} year{'s' * (whole > 1)}"


def _pays_back(investment: Investment) -> str:
    if (years := investment.payback_years) is None:
        return "never pays back"
    if years > investment.lifetime_years:
        return f"does not pay back in its {_years(investment.lifetime_years)} of life"
    return f"pays back in {_years(years)}"


def verdict(
    results: list[VariantResult], settings: Value, devices: dict[str, Investment] | None = None
) -> list[str]:
    """Say whether the controls, a larger tank and the devices pay back."""
    own = results[0]
    controls, currency = own.controls(settings), own.score.currency
    larger = [
        (one.tank(own, settings), one.variant)
        for one in results
        if one.variant.differs_in(own.variant) == {"tank_l"}
        and one.variant.tank_l > own.variant.tank_l
    ]
    first = f"The controller {_pays_back(controls)}"
    if larger:
        tank, variant = max(larger, key=lambda pair: pair[0].net_present_value())
        size = f" ({variant.tank_l:,.0f} l)" * (tank.net_present_value() >= 0)
        first += f"; a larger tank{size} {_pays_back(tank)}"
    sentences = [
        f"{first}.",
        f"With {own.variant.strategy} it saves {_money(own.saving, currency)} a year against a "
        f"well-tuned heating curve: {_money(own.efficiency, currency)} by efficiency and "
        f"{_money(own.price_response, currency)} by responding to prices. At "
        f"{settings.interest_pct:g} % over {_years(controls.lifetime_years)} it may cost "
        f"{_money(controls.affordable_cost, currency)}, and is taken to cost "
        f"{_money(controls.cost, currency)}.",
    ]
    sentences += [
        f"A {name[0].lower()}{name[1:]} saves {_money(device.saving_per_year, currency)} a year, "
        f"and {_pays_back(device)}."
        for name, device in (devices or {}).items()
    ]
    if len(results) > 1:
        paying = sum(
            one.meets_comfort and one.controls(settings).net_present_value() > 0 for one in results
        )
        sentences.append(
            f"The controls pay, within the comfort limit, in {paying} of the {len(results)} "
            "variants below."
        )
    if not own.meets_comfort:
        sentences.insert(1, "But the house was too cold under it, which flatters the saving.")
    return sentences


def sections(
    results: list[VariantResult], settings: Value, devices: dict[str, Investment]
) -> list[Section]:
    """Return the page: the investments, the savings by each factor, and all variants."""
    reference, found = results[0].variant, []
    for heading, keys in _GROUPS.items():
        group = [one for one in results if one.variant.differs_in(reference) <= set(keys)]
        if len(group) > 1:
            group.sort(key=lambda one: (one.variant.tank_l, one.variant.foresight, -one.saving))
            labels = [", ".join(_NAMES[key](one.variant) for key in keys) for one in group]
            found.append(_savings(heading, labels, group))
    return [_investments(results, settings, devices), *found, _all(results, settings)]


def _savings(heading: str, labels: list[str], group: list[VariantResult]) -> Section:
    currency = group[0].score.currency
    rows = [
        [
            name,
            *(_money(a, currency) for a in (one.saving, one.efficiency, one.price_response)),
            figure(one.saving_pct, "{:z.1f} %"),
            f"{one.score.too_cold_kh:,.1f} K·h" + " (too cold)" * (not one.meets_comfort),
        ]
        for name, one in zip(labels, group, strict=True)
    ]
    parts = {
        "Efficiency": ([one.efficiency for one in group], charts.COLOURS[1]),
        "Price response": ([one.price_response for one in group], charts.COLOURS[2]),
    }
    chart = charts.stacked_rows(labels, parts, "Saving", f"{currency} a year")
    columns = ["", "Saving", "Efficiency", "Price response", "In %", "Too cold"]
    return Section(heading, "A year, against each one's own tuned curve.", columns, rows, [chart])


def _appraised(investment: Investment, currency: str) -> list[str]:
    amounts = investment.cost, investment.annuity, investment.saving_per_year
    return [
        *(_money(amount, currency) for amount in (*amounts, investment.net_present_value())),
        "never" if investment.payback_years is None else f"{investment.payback_years:,.1f} years",
        _money(investment.affordable_cost, currency),
    ]


_APPRAISAL = ["Cost", "Annuity", "Saves a year", "Net present value", "Payback", "May cost"]


def _investments(
    results: list[VariantResult], settings: Value, devices: dict[str, Investment]
) -> Section:
    own, falls = results[0], settings.cost_falls_pct
    named = {"Controls": own.controls(settings)}
    for larger, smaller in tank_steps(results):
        if larger.variant.differs_in(own.variant) <= {"tank_l"}:
            sizes = f"{smaller.variant.tank_l:,.0f} to {larger.variant.tank_l:,.0f} l"
            named[f"Tank from {sizes}"] = larger.tank(smaller, settings)
    named |= devices
    years, currency = list(range(PATH_YEARS + 1)), own.score.currency
    figures = [
        charts.lines(
            years,
            {
                f"Cost falls {fall:g} % a year": [inv.net_present_value(fall, y) for y in years]
                for fall in falls
            },
            f"{name}: years until bought",
            f"Net present value, {currency}",
        )
        for name, inv in named.items()
    ]
    text = (
        f"At {settings.interest_pct:g} % interest, with payback discounted, if every year were "
        "like this one. The costs are assumptions: set yours in [value]."
    )
    for name, investment in named.items():
        if (wait := investment.pays_after_years(max(falls))) is not None and wait > 0:
            text += (
                f" {name}: worth buying in {_years(wait)}, if costs fall {max(falls):g} % a year."
            )
    rows = [[name, *_appraised(investment, currency)] for name, investment in named.items()]
    return Section("Investments", text, ["", *_APPRAISAL], rows, figures)


def _all(results: list[VariantResult], settings: Value) -> Section:
    currency = results[0].score.currency
    rows = [
        [
            label(one.variant, results[0].variant) + " (too cold)" * (not one.meets_comfort),
            *_appraised(one.controls(settings), currency)[2:],
        ]
        for one in results
    ]
    text = "Each row names what differs from your case. value.csv has every figure."
    return Section("The controls in every variant", text, ["", *_APPRAISAL[2:]], rows, detail=True)
