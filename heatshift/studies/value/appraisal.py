"""Savings, and the investments that they are set against."""

from dataclasses import dataclass
from typing import Any

from heatshift.scenario.model import Value
from heatshift.simulation.metrics import Score, heating_saving_pct
from heatshift.studies import finance
from heatshift.studies.value.design import Variant


@dataclass(frozen=True)
class Investment:
    cost: float
    saving_per_year: float
    lifetime_years: float
    rate: float

    @property
    def annuity(self) -> float:
        return finance.annuity(self.cost, self.rate, self.lifetime_years)

    @property
    def payback_years(self) -> float | None:
        return finance.payback_years(self.cost, self.saving_per_year, self.rate)

    @property
    def affordable_cost(self) -> float:
        return finance.affordable_cost(self.saving_per_year, self.rate, self.lifetime_years)

    def net_present_value(self, fall_pct: float = 0.0, years_from_now: float = 0.0) -> float:
        """At the time of purchase."""
        cost = finance.cost_after(self.cost, fall_pct / 100, years_from_now)
        return finance.net_present_value(cost, self.saving_per_year, self.rate, self.lifetime_years)

    def pays_after_years(self, fall_pct: float) -> float | None:
        return finance.years_until(self.cost, self.affordable_cost, fall_pct / 100)

    def figures(self, settings: Value) -> dict[str, Any]:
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
class Finding:
    """A variant beside its own tuned curve, and beside `least-electricity` with its foresight."""

    variant: Variant
    result: Score
    curve: Score
    thrifty: Score
    per_year: float
    """The factor from the run's length to a year."""
    limit_kh: float

    @property
    def saving(self) -> float:
        return self.per_year * (self.curve.net_cost - self.result.net_cost)

    @property
    def efficiency(self) -> float:
        return self.per_year * (self.curve.net_cost - self.thrifty.net_cost)

    @property
    def price_response(self) -> float:
        return self.saving - self.efficiency

    @property
    def saving_pct(self) -> float | None:
        return heating_saving_pct(self.result, self.curve)

    @property
    def is_warm(self) -> bool:
        return self.result.too_cold_kh <= self.limit_kh + 0.005

    def controls(self, settings: Value) -> Investment:
        saving = self.saving - settings.controls_cost_per_year
        rate = settings.interest_pct / 100
        return Investment(settings.controls_cost, saving, settings.controls_lifetime_years, rate)

    def tank(self, smaller: "Finding", settings: Value) -> Investment:
        """The volume that this variant has beyond another, both under control."""
        return Investment(
            settings.tank_cost_per_l * (self.variant.tank_l - smaller.variant.tank_l),
            self.per_year * (smaller.result.net_cost - self.result.net_cost),
            settings.tank_lifetime_years,
            settings.interest_pct / 100,
        )


def tank_steps(findings: list[Finding]) -> list[tuple[Finding, Finding]]:
    """Each variant with the one that differs only in having the next smaller tank."""
    groups: dict[tuple[str, ...], list[Finding]] = {}
    for finding in sorted(findings, key=lambda finding: finding.variant.tank_l):
        v = finding.variant
        groups.setdefault((v.house, v.strategy, v.foresight, v.tariff), []).append(finding)
    return [pair for group in groups.values() for pair in zip(group[1:], group, strict=False)]
