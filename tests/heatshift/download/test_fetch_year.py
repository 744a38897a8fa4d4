"""`heatshift fetch`, against a server on loopback."""

import json
import shlex

import pandas as pd
import pytest

from mock_prices import energy_charts
from support import run_command


def open_meteo(query):
    times = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h")
    hourly = {
        "time": times.strftime("%Y-%m-%dT%H:%M").tolist(),
        "temperature_2m": [3.0] * len(times),
        "shortwave_radiation": times.hour.tolist(),
    }
    return 200, json.dumps({"utc_offset_seconds": 0, "hourly": hourly})


def test_from_nothing_to_a_run_in_two_commands(server, tmp_path):
    server.replies = {"ENERGY_CHARTS": [energy_charts], "OPEN_METEO_ARCHIVE": [open_meteo]}
    arguments = ["fetch", "--zone", "at", "--lat", "48.2", "--lon", "16.4", "--year", "2023"]
    done = run_command(*arguments, "--out", "my data", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "SMARD.de, CC BY 4.0" in done.stdout
    assert "Open-Meteo.com, CC BY 4.0" in done.stdout
    prices, weather = (pd.read_csv(path) for path in sorted((tmp_path / "my data").iterdir()))
    assert len(prices) == len(weather) == 8760
    assert weather["ghi_w_m2"].tolist()[-3:] == [22, 23, 0]  # each is for the hour before
    command = shlex.split(done.stdout.splitlines()[-1])
    run = run_command(*command[1:], "--days=1", "--no-baseline", "--json", cwd=tmp_path)
    site = json.loads(run.stdout)["scenario"]["site"]
    assert list(site.values()) == [48.2, 16.4, "Europe/Vienna", "AT"]
    assert (
        json.loads(run_command(*arguments, "--json", cwd=tmp_path).stdout)["prices"]
        == "prices_AT_2023.csv"
    )
    assert len(server.asked) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--lat=1", "--lon=1"], "HTTP 400 (Latitude is wet)"),
        (["--lat=95", "--lon=1"], "give both --lat"),
        (["--zone=DE-LU&x=1"], "is not known; choose from AT"),
        (["--source=entsoe"], "environment variable ENTSOE_TOKEN"),
    ],
)
def test_a_fetch_that_fails_says_why_and_writes_nothing(
    server, tmp_path, monkeypatch, options, message
):
    monkeypatch.delenv("ENTSOE_TOKEN")
    refusal = 400, '{"error": true, "reason": "Latitude is wet"}'
    server.replies = {"ENERGY_CHARTS": [energy_charts], "OPEN_METEO_ARCHIVE": [refusal]}
    done = run_command("fetch", "--year=2023", *options, cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert message in done.stderr


def test_a_missing_day_no_unit_and_a_new_licence_still_give_a_year_that_runs(server, tmp_path):
    def flawed(query):
        reply = json.loads(energy_charts(query)[1])
        for column in ("unix_seconds", "price"):
            del reply[column][240:264]
        return 200, json.dumps(reply | {"unit": "No Unit", "license_info": "Private use\x1b only"})

    server.replies = {"ENERGY_CHARTS": [flawed], "OPEN_METEO_ARCHIVE": [open_meteo]}
    done = run_command("fetch", "--lat=50", "--lon=8", "--year=2023", cwd=tmp_path)
    shown = " ".join((done.stdout + done.stderr).split())
    assert "which states: Private use? only" in shown
    assert "from 2023-01-11 00:00 UTC to 2023-01-12 00:00 UTC" in shown
    prices = pd.read_csv(tmp_path / "prices_DE-LU_2023.csv")
    assert (len(prices), round(prices["price_eur_mwh"].mean())) == (8760 - 24, 80)
    command = shlex.split(done.stdout.splitlines()[-1])
    run = run_command(*command[1:], "--days=1", "--no-baseline", "--json", cwd=tmp_path)
    assert any("was filled, 24 h" in notice for notice in json.loads(run.stdout)["notices"])


def earlier_runs(query):
    times = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h")
    hourly = {"time": times.strftime("%Y-%m-%dT%H:%M").tolist()}
    for name in query["hourly"].split(","):
        is_sun = name.startswith("shortwave")
        hourly[name] = [None, *(times.hour[1:] * is_sun + 10 * int(name[-1])).tolist()]
    return 200, json.dumps({"hourly": hourly})


def test_earlier_runs_become_an_archive_that_the_next_command_replays(server, tmp_path):
    server.replies = {"ENERGY_CHARTS": [energy_charts], "OPEN_METEO_ARCHIVE": [open_meteo]}
    server.replies["OPEN_METEO_PREVIOUS_RUNS"] = [earlier_runs]
    done = run_command("fetch", "--lat=50", "--lon=8", "--year=2024", "--forecasts", cwd=tmp_path)
    table = pd.read_csv(tmp_path / "forecasts_50_8_2024.csv")
    noon = table[table["valid_time"] == "2024-03-05T12:00:00Z"].set_index("issue_time")
    assert noon["temp_c"].dropna().to_dict() == {
        "2024-03-04T12:00:00Z": 10,
        "2024-03-03T12:00:00Z": 20,
    }
    assert noon["ghi_w_m2"].dropna().to_dict() == {
        "2024-03-04T13:00:00Z": 23,
        "2024-03-03T13:00:00Z": 33,
    }
    command = shlex.split(done.stdout.splitlines()[-1])
    run = run_command(*command[1:], "--days=1", "--no-baseline", "--json", cwd=tmp_path)
    assert "the temperature 12 hours ahead in 100%" in run.stdout + run.stderr
