"""The live service through 32 days of the cold March of 2013, with seeded faults.

Every part is a process of its own, on a fast wall clock. With --home it is a home of the population
for 42 days, which also gets the faults of quiet_faults.py. It ends with status 1 if a criterion is
not met. A run takes half an hour.
"""

import argparse
import os
import random
import re
import shutil
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from common import files, header, row
from quiet_faults import FAULT_DAYS, VERDICT, drawn_faults, home_of, verdict
from soak_rig import Daemon, LossyLink, MockServices, WrongClock, free_port

from heatshift import load_scenario
from heatshift.inputs.loading import load_inputs
from heatshift.scenario.writing import scenario_toml
from plant_link import PlantClient
from plant_link.clock import TimeScale, pace_from_json

from faults import stoppable

START, DAY_S = "2013-03-01", 86_400
"""The clocks went forward on 31 March."""
HEATSHIFT = [sys.executable, "-m", "heatshift"]
KILLING_SHARE = 0.5
"""The service is killed only in this part of the run, so that the rest shows its memory's trend."""
MAX_MB, MAX_GROWTH_MB = 400, 20
_TABLES = ("measurements", "plans", "setpoints", "alarms")


class Soak:
    """The running processes of one chain, and the faults that can be injected into them."""

    def __init__(self, options: argparse.Namespace, folder: Path, stack: ExitStack):
        chain, speed, seed = options.chain, options.speed, options.seed
        self.folder, self.speed, self.daemons = folder, speed, {}
        self.quiet_faults = drawn_faults(options.home) if options.home else []
        true, told = self._scenario_files(options.home, options.seeds)
        self.committed: set[tuple] = set()
        data, address = files(2013), f"tcp://127.0.0.1:{free_port()}"
        truth = load_inputs(load_scenario(None, {"data": data})).truth
        self.clock = WrongClock(folder / "offset")
        stack.callback(lambda: [daemon.kill() for daemon in self.daemons.values()])
        interface = ["--bind", address]
        if chain == "modbus":
            interface = ["--modbus", free_port()]
        elif chain == "mqtt":
            interface = ["--profile", self._broker()]
        weather = [f"--weather={path}" for path in data["weather"]]
        plant = [
            *true,
            *weather,
            "--start",
            START,
            "--speed",
            speed,
            "--state",
            folder / "plant",
            *interface,
        ]
        announced = self._start("plant", [*HEATSHIFT, "plant", *plant])
        if chain == "direct":
            with PlantClient(address) as client:
                self.time_scale = pace_from_json(client.describe())
        else:
            self.time_scale = TimeScale.parse(announced["bridge"][-1])
            state = ["--state", folder / "bridge"]
            self._start(
                "bridge", [*self.clock.command, *announced["bridge"], "--bind", address, *state]
            )
        self.services = MockServices(truth, self.time_scale.now_s, seed)
        self._truth = truth.in_hindsight
        self.link = LossyLink(address, seed, self.quiet_faults, self._hour_and_sun)
        self.link.start()
        settings = ["price_source=awattar", "weather_source=open-meteo", "timeout_s=0.25"]
        serve = [
            *("serve", *told, "--plant", self.link.address, "--state", folder / "service"),
            *("--http", free_port(), *(f"--set=service.{setting}" for setting in settings)),
            *(["--mqtt", interface[1]] if chain == "mqtt" else []),
        ]
        self._start("service", [*self.clock.command, *serve], self.services.environment)

    def _scenario_files(self, home: int | None, seeds: str) -> tuple[list[Path], list[Path]]:
        """The scenario of the plant and that of the service, or none for the Standard House."""
        if not home:
            return [], ["standard-house"]
        told = home_of(home, seeds, {})
        true = told.model_copy(update={"unit": stoppable(told.unit)})
        for name, scenario in {"true.toml": true, "told.toml": told}.items():
            (self.folder / name).write_text(scenario_toml(scenario))
        return [self.folder / "true.toml"], [self.folder / "told.toml"]

    def _hour_and_sun(self) -> tuple[float, float]:
        now_s, truth = self.time_scale.now_s(), self._truth
        ghi_w_m2 = float(truth.ghi_w_m2[int(now_s - truth.start_s) // 3600])
        return (now_s - self.time_scale.start_s) / 3600, ghi_w_m2

    def _start(self, name: str, command: list, environment: dict | None = None) -> dict:
        daemon = Daemon(self.folder, name, [*command, "--json"], os.environ | (environment or {}))
        self.daemons[name] = daemon
        return daemon.start(wait=True)

    def _broker(self) -> Path:
        port, profile = free_port(), self.folder / "unit.toml"
        example = Path(__file__).parents[1] / "examples" / "mqtt-unit.toml"
        # 150 s without the heartbeat would be a tenth of a real second.
        text = example.read_text().replace("refresh_s = 60", "refresh_s = 600")
        profile.write_text(text.replace("port = 1883", f"port = {port}"))
        if not (program := shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")):
            sys.exit("The chain mqtt needs mosquitto.")
        self.daemons["broker"] = Daemon(self.folder, "broker", [program, "-p", port])
        self.daemons["broker"].start()
        return profile

    def records(self) -> set[tuple]:
        address = (self.folder / "service" / "heatshift.db").as_uri()
        with closing(sqlite3.connect(f"{address}?mode=ro", uri=True)) as records:
            assert records.execute("PRAGMA integrity_check").fetchone() == ("ok",)
            return {(t, *r) for t in _TABLES for r in records.execute(f"SELECT rowid, * FROM {t}")}

    def kill(self, name: str) -> None:
        if name == "service":
            self.committed |= self.records()
        self.daemons[name].kill()

    def faults(self) -> dict[str, tuple]:
        """Each fault's count in 32 days, its longest duration [h], and its begin and end calls."""
        link, down, clock = self.link, self.services.down, self.clock

        def dead(name: str, value: object) -> tuple:
            return partial(link.dead.update, {name: value}), partial(link.dead.pop, name, None)

        def jump(hours: float) -> tuple:
            return partial(clock.set, 3600 * hours / self.speed), partial(clock.set, 0)

        return {
            **{
                f"{name} killed": (8, 3, partial(self.kill, name), daemon.start)
                for name, daemon in self.daemons.items()
            },
            "all replies lost": (6, 4, *(partial(setattr, link, "loses_all", b) for b in (1, 0))),
            "room sensor dead": (4, 12, *dead("zone_temp_c", None)),
            "room sensor at 85": (2, 8, *dead("zone_temp_c", 85)),
            "tank sensor dead": (2, 24, *dead("tank_temp_c", "unavailable")),
            "outdoor sensor dead": (2, 24, *dead("outdoor_temp_c", -127)),
            "heat meter dead": (2, 24, *dead("heat_meter_kwh", None)),
            **{
                f"{name} down": (3, 60, partial(down.add, name), partial(down.discard, name))
                for name in ("prices", "weather")
            },
            **{f"clock {h:+g} h": (2, 8, *jump(h)) for h in (-5, -0.3, 0.3, 26)},
        }


def fault_schedule(faults: dict[str, tuple], days: int, seed: int) -> list[tuple]:
    """Draw the faults' times. Only faults of different kinds may overlap."""
    rng, events = random.Random(seed), []
    for name, (count, longest_h, begin, end) in faults.items():
        count = max(round(count * days / 32), 1)
        slot_s = DAY_S * (days * (KILLING_SHARE if name == "service killed" else 1) - 1) / count
        for number in range(count):
            length_s = min(3600 * longest_h * rng.random(), slot_s / 2)
            at_s = DAY_S / 2 + slot_s * number + rng.uniform(0, 0.8 * slot_s - length_s)
            events += [(at_s, name, begin), (at_s + length_s, None, end)]
    return sorted(events, key=lambda event: event[0])


def run(soak: Soak, days: int, seed: int) -> bool:
    """Inject the faults on schedule, and return whether every criterion was met."""
    events, sizes_mb = fault_schedule(soak.faults(), days, seed), []
    fault_counts, start_s = Counter(name for _, name, _ in events if name), soak.time_scale.start_s
    while (into_s := soak.time_scale.now_s() - start_s) < days * DAY_S:
        while events and events[0][0] <= into_s:
            events.pop(0)[2]()
        for name, daemon in soak.daemons.items():
            if daemon.process and daemon.process.poll() is not None:
                sys.exit(f"The {name} has ended by itself: {daemon.log.read_text()[-2000:]}")
        if process := soak.daemons["service"].process:
            with suppress(psutil.Error):
                size_mb = psutil.Process(process.pid).memory_info().rss / 1e6
                sizes_mb.append((into_s / DAY_S, size_mb))
        time.sleep(0.05)
    soak.kill("service")
    return report(soak, days, fault_counts, np.array(sizes_mb))


def report(soak: Soak, days: int, fault_counts: Counter, sizes_mb: np.ndarray) -> bool:
    """Print the results, and return whether every criterion was met."""
    truth = pd.read_csv(soak.folder / "plant" / "truth.csv", parse_dates=["time"])
    hours = truth["time"].diff().dt.total_seconds().fillna(0) / 3600
    log = soak.daemons.get("bridge", soak.daemons["plant"]).log.read_text()
    applied, kept = Counter(re.findall(r"Applied '([^']+)'", log)), soak.records()
    unrecorded = applied.keys() - {r[3] for r in kept if r[0] == "setpoints"}
    steps = {r[2] // 3600 for r in kept if r[0] == "setpoints" and r[4] == "applied"}
    (day, size_mb), first = sizes_mb.T, KILLING_SHARE * days + 1
    early_mb, late_mb = (np.median(size_mb[(d <= day) & (day < d + 2)]) for d in (first, days - 2))
    coldest_c, safety_c = truth["zone_min_c"].min(), load_scenario().service.safety_min_c
    twice, lost = sum(n > 1 for n in applied.values()), len(soak.committed - kept)
    crashes = sum(daemon.log.read_text().count("Traceback") for daemon in soak.daemons.values())
    row(
        "Faults",
        f"{fault_counts.total()}: "
        + ", ".join(f"{n} × {what}" for what, n in fault_counts.items()),
    )
    row("Replies lost", soak.link.lost)
    row("Days", f"{hours.sum() / 24:.1f}")
    row("Hours with a setpoint", f"{len(steps) / (24 * days):.0%}")
    row("Coldest room", f"{coldest_c:.2f} °C; the safety minimum is {safety_c:g}")
    row("Below 20 °C", f"{(20 - truth['zone_min_c']).clip(lower=0) @ hours:.1f} K·h at most")
    row("Setpoints applied twice", f"{twice} of {len(applied)}")
    row("Applied and not on record", len(unrecorded))
    row("Committed records lost", f"{lost} of {len(soak.committed)}")
    row("Unexpected errors", crashes)
    trend = f"{early_mb:.0f} on day {first + 1:g}, {late_mb:.0f} at the end"
    row("Memory", f"{size_mb.max():.0f} MB at most; {trend}")
    by_day = pd.Series(size_mb).groupby(day.astype(int)).median().round()
    row("By day", " ".join(f"{mb:.0f}" for mb in by_day))
    is_flat = size_mb.max() < MAX_MB and late_mb - early_mb < MAX_GROWTH_MB
    was_at_work = len(steps) > 12 * days
    names_all = report_quiet_faults(soak, truth, kept)
    return (
        was_at_work
        and names_all
        and coldest_c >= safety_c
        and is_flat
        and not (twice or lost or unrecorded or crashes)
    )


def report_quiet_faults(soak: Soak, truth: pd.DataFrame, kept: set[tuple]) -> bool:
    """Print what became of each fault that gives no error, and return whether all were named."""
    start_s = soak.time_scale.start_s
    hours = (truth["time"].map(pd.Timestamp.timestamp) - start_s) / 3600
    room_c = truth["zone_min_c"].groupby(hours).min()
    alarms = [(r[3], (r[2] - start_s) / 3600) for r in kept if r[0] == "alarms" and r[4]]
    verdicts = [verdict(fault, alarms, room_c) for fault in soak.quiet_faults]
    if verdicts:
        print()
        header(*VERDICT)
    for cells in verdicts:
        row(*cells)
    return all(cells[-1] == "yes" for cells in verdicts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chain", choices=["mqtt", "modbus", "direct"])
    parser.add_argument("--home", type=int, help="Its number in the population.")
    parser.add_argument("--seeds", choices=("tuning", "reporting"), default="reporting")
    parser.add_argument("--days", type=int)
    parser.add_argument("--speed", type=float, default=1440)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="Keep logs and records in this new folder.")
    arguments = parser.parse_args()
    arguments.chain = arguments.chain or ("direct" if arguments.home else "mqtt")
    arguments.days = arguments.days or (FAULT_DAYS if arguments.home else 32)
    if arguments.home and (arguments.chain != "direct" or arguments.days < FAULT_DAYS):
        parser.error(f"--home needs the direct chain, and at least {FAULT_DAYS} days")
    with ExitStack() as stack:
        if arguments.out:
            arguments.out.mkdir(parents=True)
        folder = Path(arguments.out or stack.enter_context(tempfile.TemporaryDirectory())).resolve()
        soak = Soak(arguments, folder, stack)
        if not run(soak, arguments.days, arguments.seed):
            sys.exit("A criterion was not met.")


if __name__ == "__main__":
    main()
