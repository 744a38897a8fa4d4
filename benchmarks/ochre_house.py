"""OCHRE's example house with its air-to-air unit, behind lines of JSON. `air_to_air.py` starts it.

It runs in OCHRE's own environment. The first line gives the start and the days. Each later one has
the heating and the cooling setpoint for some steps of five minutes, or null to start again.
"""

import copy
import json
import sys
from datetime import datetime, timedelta
from pathlib import Path

replies, sys.stdout = sys.stdout, sys.stderr

from ochre import Dwelling  # noqa: E402
from ochre.utils import default_input_path  # noqa: E402

INPUTS = Path(default_input_path)
WEATHER = INPUTS / "Weather" / "USA_CO_Denver.Intl.AP.725650_TMY3.epw"


def reply(message: object) -> None:
    print(json.dumps(message), file=replies, flush=True)


def step(house: Dwelling, heating_c: float, cooling_c: float) -> list[float]:
    """Return the room at the step's end, the outdoor air, and the unit's electric power."""
    orders = {"HVAC Heating": {"Setpoint": heating_c}, "HVAC Cooling": {"Setpoint": cooling_c}}
    found = house.update(dict(orders))
    power_kw = sum(found[f"{use} Electric Power (kW)"] for use in orders)
    outdoor_c = house.envelope.current_schedule["Ambient Dry Bulb (C)"]
    return [house.envelope.indoor_zone.temperature, outdoor_c, power_kw]


def main() -> None:
    start, days = json.loads(input())
    first = Dwelling(
        name="house",
        start_time=datetime.fromisoformat(start),
        time_res=timedelta(minutes=5),
        duration=timedelta(days=days),
        verbosity=3,
        save_results=False,
        seed=1,
        hpxml_file=str(INPUTS / "Input Files" / "BEopt_example.xml"),
        hpxml_schedule_file=str(INPUTS / "Input Files" / "BEopt_example_schedule.csv"),
        weather_file=str(WEATHER),
    )
    reply(str(WEATHER))
    house = first
    for line in sys.stdin:
        if (setpoints := json.loads(line)) is None:
            house = copy.deepcopy(first)
        reply([step(house, *pair) for pair in setpoints or ()])


if __name__ == "__main__":
    main()
