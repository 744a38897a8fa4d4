"""Small made-up inputs, and ways to run the command, for all tests."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import psutil
import pytest

import heatshift.cli
from building import Home
from forecast.calendar_features import Location
from forecast.information_set import GroundTruth, PublicationSchedule
from forecast.series import Series
from heatshift.io.files import read_prices
from heatshift.io.options import ReadOptions
from heatshift.studies.energy_system.inputs import load_study
from heatshift.studies.runner import ResultCache, Runner, in_this_process
from mpc.interface import HorizonData
from plant_link import PlantServer
from plant_sim.settings import PlantSettings, PlantSpec, PowerProfile, WeatherSpec

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("HEATSHIFT_DATA", ROOT.parent / "shared" / "data"))
FORMATS = DATA.parent / "formats"
COMMAND = [sys.executable, "-m", "heatshift"]
_SLOW_TO_IMPORT = ["pytest", "heatshift.api", "heatshift.report.page", "httpx", "pvlib"]
START = datetime(2023, 1, 2, tzinfo=UTC)
START_S = int(START.timestamp())
TOKEN = "0f1e2d3c-secret"
BERLIN = ZoneInfo("Europe/Berlin")
FRANKFURT = Location(50.03, 8.52, BERLIN, "DE")


def lacking(reason):
    (pytest.fail if os.environ.get("HEATSHIFT_REQUIRE_ALL") else pytest.skip)(reason)


def real_file(name):
    if not (DATA / name).exists():
        lacking(f"needs {name} of the real data; set HEATSHIFT_DATA to its folder")
    return DATA / name


def sample(name):
    """A genuine download."""
    return real_file(FORMATS / name)


def a44(*curves, sequences=None):
    """An ENTSO-E document with a series of six hours for each mapping of positions to prices."""
    label = "classificationSequence_AttributeInstanceComponent.position"
    series = [
        "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A03</curveType>"
        + (f"<{label}>{sequences[number]}</{label}>" if sequences else "")
        + "<Period><timeInterval><start>2023-01-02T00:00Z</start><end>2023-01-02T06:00Z</end>"
        "</timeInterval><resolution>PT60M</resolution>"
        + "".join(
            f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
            for position, price in curve.items()
        )
        + "</Period></TimeSeries>"
        for number, curve in enumerate(curves)
    ]
    root = "Publication_MarketDocument"
    return f'<{root} xmlns="urn:x:7:3">{"".join(series)}</{root}>'


def real_prices(*names):
    options = ReadOptions(role="price", local_zone="Europe/Berlin")
    return read_prices([real_file(name) for name in names], options, []).per_kwh


def real_files(*years):
    return {
        "prices": [real_file(f"prices_de_{year}.csv") for year in years],
        "weather": [real_file(f"weather_frankfurt_{year}.csv") for year in years],
    }


def run_fresh(*arguments, **options):
    """The command in a new interpreter, as a user starts it."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=180, **options)


def run_command(*arguments, cwd=None, env=None):
    """The command in a process that is forked from one with the libraries imported already."""
    context, words = multiprocessing.get_context("forkserver"), list(map(str, arguments))
    context.set_forkserver_preload(_SLOW_TO_IMPORT)
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("stdout", "stderr")]
        given = words, cwd or Path.cwd(), dict(env or os.environ), streams
        (process := context.Process(target=_as_the_command, args=given)).start()
        process.join(180)
        process.kill()
        process.join()
        texts = (stream.read_text("utf-8") for stream in streams)
        return subprocess.CompletedProcess(words, process.exitcode, *texts)


def _as_the_command(words, folder, environment, streams):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams, start=1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = ["heatshift", *words]
    heatshift.cli.main()


def chromium():
    """The browser's program, and the flags that keep it from calling out."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        lacking("needs chromium on the PATH")
    off = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["--no-first-run", *(f"--disable-{name}" for name in off)]
    return browser, flags + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)


def rendered(page, folder, *more):
    """The page's document after its scripts have run in Chromium."""
    browser, flags = chromium()
    flags += ["--headless", f"--user-data-dir={folder / 'browser'}", "--virtual-time-budget=5000"]
    address = page if isinstance(page, str) else page.as_uri()
    command = [browser, *flags, *more, "--dump-dom", address]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


def winter(days, seed=0):
    """Hourly prices and weather with a daily shape and slow random swings."""
    random, hours = np.random.default_rng(seed), np.arange(24 * days)

    def swing(spread):
        kernel = 0.97 ** np.arange(150)
        white = random.standard_normal(len(hours) + 149)
        return spread * np.convolve(white, kernel / np.linalg.norm(kernel), "valid")

    day = 2 * np.pi * hours / 24
    return pd.DataFrame(
        {
            "price_eur_mwh": (100 + 40 * np.cos(2 * day - 3.4) - 20 * np.cos(day) + swing(20)),
            "temp_c": 2 + 3 * np.cos(day - 3.6) + swing(2.5),
            "ghi_w_m2": np.maximum(-500 * np.cos(day + 0.2) - 280, 0) * np.exp(swing(0.3)),
        },
        index=pd.date_range(START, periods=len(hours), freq="h", name="time"),
    ).round(2)


def write_csv(table, path):
    table.to_csv(path, date_format="%Y-%m-%dT%H:%M:%SZ")
    return path


def write_files(table, folder):
    folder.mkdir(exist_ok=True)
    return {
        "prices": write_csv(table[["price_eur_mwh"]], folder / "prices.csv"),
        "weather": write_csv(table[["temp_c", "ghi_w_m2"]], folder / "weather.csv"),
    }


def planned(kind, study, settings, folder, source=None):
    """A planning study, run in this process."""
    return study(
        load_study(kind, source, settings), Runner(in_this_process, ResultCache(folder / "runs"))
    )


def flags(files):
    return [f"--{kind}={path}" for kind, path in files.items()]


def record_of(table, publication=None, inputs=None, meters=None):
    start_s = int(table.index[0].timestamp())
    columns = table["price_eur_mwh"] / 1000, table["temp_c"], table["ghi_w_m2"]
    series = (Series(start_s, 3600, column.to_numpy(float)) for column in columns)
    return GroundTruth(
        *series, FRANKFURT, publication or PublicationSchedule(BERLIN), inputs, meters=meters
    )


def plant_spec(model="detailed", days=10, home=None, outdoor_c=None, **changes):
    table = winter(days)
    if outdoor_c is not None:
        table = table.assign(temp_c=float(outdoor_c), ghi_w_m2=0.0)
    weather = WeatherSpec(
        start_s=START_S, step_s=3600, temp_c=list(table["temp_c"]), ghi_w_m2=list(table["ghi_w_m2"])
    )
    values = {"seed": 0, "zone_temp_c": 21, "tank_temp_c": 30} | changes
    settings = PlantSettings(model=model)
    return PlantSpec(
        home=home or Home(), settings=settings, start_s=START_S, weather=weather, **values
    )


def profile(kw):
    """Power in each five minutes from the start."""
    return PowerProfile(start_s=START_S, step_s=300, kw=list(kw))


def horizon_data(price=0.3, outdoor_c=0.0, band=(20.0, 22.0), ghi=0.0, steps=24):
    def series(value):
        return np.broadcast_to(np.asarray(value, dtype=float), steps).copy()

    return HorizonData(
        price_per_kwh=series(price),
        outdoor_temp_c=series(outdoor_c),
        ghi_w_m2=series(ghi),
        zone_min_c=series(band[0]),
        zone_max_c=series(band[1]),
    )


@contextmanager
def serving(plant, address="tcp://127.0.0.1:*", keys=None):
    """A real server for a plant, on a thread. Yields its address."""
    stop = threading.Event()
    with PlantServer(plant, address, keys) as server:
        thread = threading.Thread(target=server.serve, args=(stop.is_set,))
        thread.start()
        try:
            yield server.address
        finally:
            stop.set()
            thread.join()


class FakeTime:
    def __init__(self):
        self.now_s, self.steady_s = float(START_S), 0.0

    def time(self):
        return self.now_s

    def monotonic(self):
        return self.steady_s

    def advance(self, seconds):
        self.now_s, self.steady_s = self.now_s + seconds, self.steady_s + seconds


def eventually(condition, seconds=60):
    """Its first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not come to pass"
        time.sleep(0.02)
    return value


def has_ended(process):
    for _ in range(200):
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


@dataclass(frozen=True)
class Errand:
    """A job for the runner that does what its key says."""

    key: str

    def __call__(self):
        if self.key == "die":
            os._exit(1)
        if self.key == "raise":
            raise ValueError("on purpose")
        return {"done": self.key}
