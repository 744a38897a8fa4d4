"""Air-to-air units that are not ours: a house of the OCHRE simulator, and a real log from Indiana.

OCHRE needs an environment of its own, with `ochre-nrel` and `pyarrow<18`. In each season its house
is logged for four weeks under a fixed thermostat, and identified from room, outdoor air and
electricity. The next four weeks are compared. The thermostat and the time switch are tuned with
hindsight. The run ends with status 1 unless heatshift beats the thermostat within the limits.
"""

import argparse
import json
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, header, row

import heatshift
from building import Measurement, Setpoint
from mpc.baseline.time_switch import Outcome, TimeSwitch, hours_to_rise, tune_switch
from mpc.baseline.tuning import Evaluation
from plant_link import Reading
from plant_link.protocol import Truth

DAYS, WARM_UP_DAYS, TICKS_PER_DAY, ZONE = 28, 3, 288, "Etc/GMT+7"
CHEAP, DEAR, DEAR_HOURS = 0.12, 0.36, (15, 20)
SEASONS = {"winter": ("2023-01-04", (20.0, 23.0)), "summer": ("2023-06-04", (20.0, 24.0))}
"""The start of each log, and the comfort band."""
OFF_C = 10.0, 35.0
OWNER = {
    "site": {"latitude_deg": 39.83, "longitude_deg": -104.65, "timezone": ZONE, "country": "US"},
    "house": {"floor_area_m2": 111, "construction": "light"},
    "heat_pump": {"sink": "air", "cools": True, "scale": 2.5, "compressor": "on-off"},
    "cooling": {"seer": 15.05 / 3.41},
    "heater": {"power_kw": 11.0},
    "tariff": {
        "kind": "time-of-use",
        "currency": "USD",
        "price_per_kwh": CHEAP,
        "periods": [{"start": "15:00", "end": "20:00", "price_per_kwh": DEAR}],
    },
}
"""What the house's papers and the unit's plate say."""


class House:
    """OCHRE's house as a plant. It starts from some days under its thermostat."""

    def __init__(self, python: str, start: datetime, own_c: tuple[float, float]):
        command = [python, "-I", Path(__file__).with_name("ochre_house.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._child, self.start = subprocess.Popen(command, text=True, **pipes), start
        first = (start - timedelta(days=WARM_UP_DAYS)).replace(tzinfo=None)
        self.weather, self.own_c = self._ask([first.isoformat(), WARM_UP_DAYS + DAYS + 1]), own_c
        self.reset()

    def _ask(self, message: object):
        print(json.dumps(message), file=self._child.stdin, flush=True)
        return json.loads(self._child.stdout.readline())

    def run(self, setpoints_c: list) -> np.ndarray:
        """Return the room, the outdoor air and the power of each tick."""
        self._last = np.array(self._ask(setpoints_c)).T
        self._ticks, self._kwh = (
            self._ticks + len(setpoints_c),
            self._kwh + self._last[2].sum() / 12,
        )
        return self._last

    def close(self) -> None:
        self._child.communicate()

    def describe(self) -> dict:
        limits = {name: {"step": 0.5} for name in ("zone_temp_c", "cooling_temp_c")}
        described = {"accepts": ["room"], "takes": [*limits], "limits": limits}
        return {"clock": "simulated", "resets": True, **described}

    def reset(self) -> None:
        self._ask(None)
        self._ticks, self._kwh = -WARM_UP_DAYS * TICKS_PER_DAY, 0.0
        self.run([self.own_c] * -self._ticks)

    def release(self) -> None:
        pass

    def measure(self) -> Reading:
        room_c, outdoor_c, power_kw = self._last.tolist()
        measurement = Measurement(
            time=(self.start + timedelta(minutes=5 * self._ticks)).astimezone(UTC),
            zone_temp_c=round(room_c[-1], 1),
            outdoor_temp_c=round(outdoor_c[-1], 1),
            electricity_meter_kwh=round(self._kwh, 2),
        )
        paths = {"zone_path_c": room_c, "electricity_path_kwh": [kw / 12 for kw in power_kw]}
        truth = Truth(zone_temp_c=room_c[-1], electricity_kwh=self._kwh, **paths)
        return Reading(measurement, truth)

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        given_c = setpoint.zone_temp_c, setpoint.cooling_temp_c
        pair = (
            [c or off for c, off in zip(given_c, OFF_C, strict=True)]
            if any(given_c)
            else self.own_c
        )
        self.run([pair] * round(hold_s / 300))
        return self.measure()


def thermostats(house: House, band_c: tuple[float, float], cools: bool, limit_kh: float) -> dict:
    """Return the cost and the room's path under the tuned thermostat and time switch."""
    hour = np.arange(DAYS * TICKS_PER_DAY) % TICKS_PER_DAY / 12
    is_dear, sign = (DEAR_HOURS[0] <= hour) & (hour < DEAR_HOURS[1]), -1 if cools else 1
    to_rise_h, runs = hours_to_rise(1.0 * is_dear, 1 / 12), {}

    def outcome(switch: TimeSwitch, limit_kh: float) -> Outcome:
        if switch not in runs:
            setpoints_c = np.tile(OFF_C, (len(hour), 1))
            setpoints_c[:, int(cools)] = band_c[cools] + sign * switch.inside_k(to_rise_h, False)
            house.reset()
            room_c, _, power_kw = house.run(setpoints_c.tolist())
            runs[switch] = (
                np.where(is_dear, DEAR, CHEAP) @ power_kw / 12,
                power_kw.sum() / 12,
                room_c,
            )
        cost, _, room_c = runs[switch]
        result = Evaluation(cost, sign * (band_c[cools] - room_c), 1 / 12)
        return Outcome(cost, result.too_cold_kh, 0.0, result.spare_k(limit_kh))

    found = {}
    for name, is_switched in ("Fixed thermostat", False), ("Time switch", True):
        cost, kwh, room_c = runs[tune_switch(outcome, limit_kh, np.ptp(band_c), is_switched)[0]]
        outside_kh = (k.clip(0).sum() / 12 for k in (band_c[0] - room_c, room_c - band_c[1]))
        found[name] = cost, kwh, *outside_kh
    return found


def season(python: str, name: str, with_baselines: bool) -> bool:
    (first_day, band_c), cools = SEASONS[name], name == "summer"
    start = pd.Timestamp(first_day, tz=ZONE).to_pydatetime()
    own_c = (OFF_C[0], band_c[1] - 0.5) if cools else (band_c[0] + 0.5, OFF_C[1])
    with closing(House(python, start, own_c)) as house:
        rows = [vars(house.apply(Setpoint(), 900).measurement) for _ in range(96 * DAYS)]
    log = pd.DataFrame(rows).set_index("time").dropna(axis=1)
    settings = {"comfort.min_temp_c": band_c[0], "comfort.max_temp_c": band_c[1]}
    settings |= {"data.weather": [house.weather], "run.start": first_day, "run.days": 2 * DAYS}
    learnt = heatshift.identify(log, heatshift.load_scenario(None, OWNER | settings)).scenario
    limit_kh = learnt.comfort.too_cold_limit_kh(24 * DAYS)
    with closing(House(python, start + timedelta(days=DAYS), own_c)) as house:
        period = {"start": house.start.date(), "days": DAYS, "baseline": False}
        result = heatshift.simulate(learnt, plant=house, **period)
        score = result.result.score
        ours = score.cost, score.electricity_kwh, score.too_cold_kh, score.too_warm_kh
        found = thermostats(house, band_c, cools, limit_kh) if with_baselines else {}
    for control, (cost, kwh, cold_kh, warm_kh) in (found | {"heatshift": ours}).items():
        row(name, control, f"{cost:.1f}", f"{kwh:.0f}", f"{cold_kh:.1f}", f"{warm_kh:.1f}")
    return ours[2 + cools] <= limit_kh and ours[0] < found.get("Fixed thermostat", [np.inf])[0]


def indiana() -> None:
    zone = "America/Indiana/Indianapolis"
    table = pd.read_csv(DATA / "house_air_to_air_indiana.csv", parse_dates=[0], index_col=0)
    names = {"Indoor Temp [C]": "zone_temp_c", "OutdoorTemp_C_": "outdoor_temp_c"}
    names["SolarIrradiation_W_m_2_"] = "ghi_w_m2"
    log = table[[*names]].rename(columns=names).tz_localize(zone)
    log["electricity_w"] = table.filter(like="[W]").sum(axis=1).to_numpy()
    site = {"latitude_deg": 40.4, "longitude_deg": -86.9, "timezone": zone, "country": "US"}
    header("The unit's size", "Metered, kWh", "Predicted, kWh", "Error")
    first = 2 * len(log) // 3
    for size, keys in ("not stated", {}), ("14 kW, with 15 kW of elements", STATED_SIZE):
        settings = {"heat_pump.sink": "air", "site": site, **keys}
        learnt = heatshift.identify(log[:first], settings=settings).scenario
        _, predicted, metered = heatshift.predict_electricity(log[first:], learnt).dropna().sum()
        row(size, f"{metered:.0f}", f"{predicted:.0f}", f"{predicted / metered - 1:+.1%}")


STATED_SIZE = {"heat_pump.scale": 1.7, "heater.power_kw": 15}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ochre", metavar="PYTHON", help="The Python of OCHRE's environment.")
    parser.add_argument("--season", choices=SEASONS)
    parser.add_argument("--no-baselines", action="store_true")
    options = parser.parse_args()
    if not options.ochre:
        return indiana()
    header("Season", "Control", "Cost, $", "kWh", "Too cold, K·h", "Too warm, K·h")
    names = [options.season] if options.season else SEASONS
    are_met = [season(options.ochre, name, not options.no_baselines) for name in names]
    sys.exit(None if all(are_met) else "A criterion was not met.")


if __name__ == "__main__":
    main()
