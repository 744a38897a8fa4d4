"""The tariffs that the study sets side by side, each made from the user's own."""

from typing import Any

import numpy as np

from building.schedule import Calendar, Window
from heatshift.data.inputs import Inputs
from heatshift.errors import HeatshiftError
from heatshift.scenario.model import Scenario

TARIFFS = {
    "spot": "Spot alone",
    "charges": "Spot and charges",
    "fixed-levy": "With a fixed levy",
    "dynamic-levy": "With a levy that follows spot",
    "vat": "With fixed levy and VAT",
    "time-of-use": "Time of use",
}
PEAK_HOURS = {"start": "08:00", "end": "20:00", "days": "mon-fri"}


def tariff_settings(name: str, scenario: Scenario, inputs: Inputs) -> dict[str, Any]:
    """The user's fees and levies are split into charges and `value.levy_per_kwh`.

    For a flat load, the dynamic levy raises as much as the fixed one, and time of use as much as
    the tariff with VAT.
    """
    own, span = scenario.tariff, inputs.span
    fees = own.fee_per_kwh + own.levies_per_kwh
    levy = min(scenario.value.levy_per_kwh, max(fees, 0))
    spot = inputs.record.price_per_kwh.means(span.start_s, span.step_s, span.steps)
    taxed = own.model_dump() | {"kind": "spot"}
    untaxed = taxed | {"vat_pct": 0.0}
    charges = untaxed | {"fee_per_kwh": fees - levy, "levies_per_kwh": 0.0}
    if name == "spot":
        bare = dict.fromkeys(("fee_per_kwh", "grid_fee_per_kwh", "peak_per_kw_month"), 0.0)
        return charges | bare | {"spot_factor": 1.0, "grid_fees": ()}
    if name == "dynamic-levy":
        if spot.mean() <= 0:
            raise HeatshiftError(
                "a levy cannot follow spot prices whose mean is not above zero; "
                "leave dynamic-levy out of --tariffs"
            )
        return charges | {"spot_factor": own.spot_factor + levy / float(spot.mean())}
    if name == "time-of-use":
        calendar = Calendar.of(scenario.site.zone, span.start_s, span.end_s, span.step_s)
        peak = Window.model_validate(PEAK_HOURS).covers(calendar)
        price = (own.spot_factor * spot + fees) * own.vat_factor
        high, low = (
            round(float(np.mean(price[p] if p.any() else price)), 5) for p in (peak, ~peak)
        )
        periods = [PEAK_HOURS | {"price_per_kwh": high}]
        return taxed | {"kind": "time-of-use", "price_per_kwh": low, "periods": periods}
    return {"charges": charges, "fixed-levy": untaxed, "vat": taxed}[name]
