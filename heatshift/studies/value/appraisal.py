"""A variant's yearly savings, and the investments that they are set against."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from heatshift.scenario.model import Scenario, Value
from heatshift.simulation.metrics import Score, heating_saving_pct
from heatshift.studies import finance
from heatshift.studies.value.design import OWN, Variant


@dataclass(frozen=True)
class Investment:
    """A purchase that saves the same amount each year.

    Attributes
    ----------
    cost, saving_per_year
        In the tariff's currency.
    lifetime_years
        How long it saves [a].
    rate
        The yearly interest, as a fraction.
    """

    cost: float
    saving_per_year: float
    lifetime_years: float
    rate: float

    @property
    def annuity(self) -> float:
        """The yearly payment that repays the cost within the lifetime."""
        return finance.annuity(self.cost, self.rate, self.lifetime_years)

    @property
    def payback_years(self) -> float | None:
        """The discounted payback time [a], or None if it never pays back."""
        return finance.payback_years(self.cost, self.saving_per_year, self.rate)

    @property
    def affordable_cost(self) -> float:
        """The cost at which the net present value is zero."""
        return finance.affordable_cost(self.saving_per_year, self.rate, self.lifetime_years)

    def net_present_value(self, fall_pct: float = 0.0, years_from_now: float = 0.0) -> float:
        """Return the net present value at purchase, if the cost falls by `fall_pct` % a year."""
        cost = finance.cost_after(self.cost, fall_pct / 100, years_from_now)
        return finance.net_present_value(cost, self.saving_per_year, self.rate, self.lifetime_years)

    def pays_after_years(self, fall_pct: float) -> float | None:
        """Return the time [a] until it pays, if the cost falls by `fall_pct` % a year, or None."""
        return finance.years_until(self.cost, self.affordable_cost, fall_pct / 100)

    def to_dict(self, settings: Value) -> dict[str, Any]:
        """Return the appraisal as the summary stores it."""
        return {
            "investment": self.cost,
            "annuity": self.annuity,
            "net_present_value": self.net_present_value(),
            "payback_years": self.payback_years,
            "affordable_cost": self.affordable_cost,
            **{
                f"pays_after_years_at_{fall:g}_pct": self.pays_after_years(fall)
                for fall in settings.cost_falls_pct
            },
        }


@dataclass(frozen=True)
class VariantResult:
    """A variant's score beside those of its two references.

    Attributes
    ----------
    score
        Of the variant's own strategy.
    curve
        Of the heating curve, tuned for this variant.
    least_electricity
        Of that strategy, with the variant's foresight.
    per_year
        The factor from the run's length to a year.
    limit_kh
        The comfort limit for the run's length [K·h].
    """

    variant: Variant
    score: Score
    curve: Score
    least_electricity: Score
    per_year: float
    limit_kh: float

    @property
    def saving(self) -> float:
        """The yearly saving against the tuned heating curve."""
        return self.per_year * (self.curve.net_cost - self.score.net_cost)

    @property
    def efficiency(self) -> float:
        """The part of the saving that minimising electricity gives, whatever the prices."""
        return self.per_year * (self.curve.net_cost - self.least_electricity.net_cost)

    @property
    def price_response(self) -> float:
        """The rest of the saving, which comes from responding to prices."""
        return self.saving - self.efficiency

    @property
    def saving_pct(self) -> float | None:
        """The saving as a share of what heating costs under the curve [%]."""
        return heating_saving_pct(self.score, self.curve)

    @property
    def meets_comfort(self) -> bool:
        """Whether the discomfort is within the limit, to rounding."""
        return self.score.too_cold_kh <= self.limit_kh + 0.005

    def controls(self, settings: Value) -> Investment:
        """Return the investment in controls, whose running cost reduces the saving."""
        saving = self.saving - settings.controls_cost_per_year
        rate = settings.interest_pct / 100
        return Investment(settings.controls_cost, saving, settings.controls_lifetime_years, rate)

    def tank(self, smaller: "VariantResult", settings: Value) -> Investment:
        """Return the investment in the volume that this variant has beyond a smaller one."""
        return Investment(
            settings.tank_cost_per_l * (self.variant.tank_l - smaller.variant.tank_l),
            self.per_year * (smaller.score.net_cost - self.score.net_cost),
            settings.tank_lifetime_years,
            settings.interest_pct / 100,
        )


def tank_steps(results: list[VariantResult]) -> list[tuple[VariantResult, VariantResult]]:
    """Pair each variant with the one that differs only in having the next smaller tank."""
    groups: dict[tuple[str, ...], list[VariantResult]] = {}
    for one in sorted(results, key=lambda one: one.variant.tank_l):
        v = one.variant
        groups.setdefault((v.house, v.strategy, v.foresight, v.tariff, v.devices), []).append(one)
    return [pair for group in groups.values() for pair in zip(group[1:], group, strict=False)]


def device_investments(
    results: list[VariantResult], scenarios: Mapping[Variant, Scenario], settings: Value
) -> dict[str, Investment]:
    """Appraise each device that a variant adds to the first one, or removes from it, by name."""
    own, investments = results[0], {}
    for other in results:
        if other.variant.differs_in(own.variant) == {"devices"} and own.variant.devices == OWN:
            word, section = other.variant.devices.split()
            having, lacking = (other, own) if word == "with" else (own, other)
            device = scenarios[having.variant].devices[section]
            size = getattr(device, device.size_key)
            cost, years, unit = {
                "boiler": (settings.boiler_cost, settings.boiler_lifetime_years, "kW"),
                "battery": (
                    settings.battery_cost_per_kwh * size,
                    settings.battery_lifetime_years,
                    "kWh",
                ),
            }[section]
            # Its wear is the using up of the investment, which must not be counted twice.
            costs = [one.score.net_cost - one.score.wear_cost for one in (lacking, having)]
            investments[f"{device.title} of {size:g} {unit}"] = Investment(
                cost, own.per_year * (costs[0] - costs[1]), years, settings.interest_pct / 100
            )
    return investments
