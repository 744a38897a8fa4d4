"""The presets with a boiler and a battery, against their tuned baselines and their bounds."""

import sys

from common import files, header, row, scores

from heatshift import load_scenario
from heatshift.studies.jobs import JobMaker

PLANNED = {"battery.takes_orders": True, "battery.charges_from_grid": True}
HOMES = {
    "`hybrid-house`": ("hybrid-house", {}),
    "`battery-home`": ("battery-home", {}),
    "The same, planned and charged from the grid": ("battery-home", PLANNED),
}
IDEAL = {"plant.model": "matched", "forecast.foresight": "perfect"}
MAX_GAP_PCT = 2.0


def main() -> None:
    header(
        *("Home", "Year", "Net cost", "Tuned curve", "Too cold", "Boiler's heat, or cycles"),
        *("Ideal case", "Bound", "Gap"),
    )
    cases = [(name, year) for name in HOMES for year in (2022, 2023)]
    jobs, missed = [], []
    for name, year in cases:
        preset, settings = HOMES[name]
        make = JobMaker(load_scenario(load_scenario(preset, {"data": files(year)}), settings))
        rule = make({"battery.takes_orders": False, "battery.charges_from_grid": False})
        jobs += [make({}), rule.baseline(), make(IDEAL), make({"control.strategy": "bound"})]
    results = scores(jobs)
    for number, (name, year) in enumerate(cases):
        own, curve, ideal, bound = results[4 * number : 4 * number + 4]
        gap_pct = 100 * (ideal.net_cost / bound.net_cost - 1)
        use = (
            f"{own.boiler_kwh:,.0f} kWh, against {curve.boiler_kwh:,.0f}"
            if own.boiler_kwh is not None
            else f"{own.battery_cycles:.0f}, against {curve.battery_cycles:.0f}"
        )
        costs = [f"{score.net_cost:,.2f} €" for score in (own, curve, ideal, bound)]
        row(
            name,
            year,
            *costs[:2],
            f"{own.too_cold_kh:.1f} K·h",
            use,
            *costs[2:],
            f"{gap_pct:.1f} %",
        )
        is_warm = own.too_cold_kh <= jobs[0].scenario.comfort.too_cold_kh_per_year
        if not (is_warm and own.net_cost < curve.net_cost and gap_pct <= MAX_GAP_PCT):
            missed.append(f"{name} in {year}")
    if missed:
        sys.exit(f"Missed: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
