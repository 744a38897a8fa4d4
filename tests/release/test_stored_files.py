"""What users stored with a release opens whole."""

import threading
import time
import tomllib
from datetime import UTC, datetime

import pandas as pd
import pytest
import zmq
from release.harness import (
    ANY_PORT,
    daemon,
    exchange,
    fetched,
    leaves,
    lost,
    of_release,
    printed,
    read_json,
    write_json,
)
from small_fmu import room_c, write_fmu

from building import Setpoint
from heatshift import Scenario, Score, load_scenario
from plant_link import PlantClient, PlantError

from support import eventually, winter, write_files

STUDY = "--start=2023-01-09 --days=1 --jobs=1 --out=out"


@pytest.mark.parametrize(
    ("release", "name"),
    [
        *(("c51473c", name) for name in ("standard", "whole-home", "service/sg-ready")),
        *(
            ("f451962", name)
            for name in ("hybrid", "setup/identified/house", "setup/no-history/house")
        ),
    ],
)
def test_a_scenario_keeps_every_value_when_it_is_written_again(stored, name):
    again = printed("init", f"--from={name}.toml", cwd=stored)["toml"]
    original = tomllib.loads((stored / f"{name}.toml").read_text("utf-8"))
    del original["version"]
    assert lost(original, tomllib.loads(again)) == []


def test_the_scenario_of_a_whole_home_has_all_its_parts(stored):
    home = load_scenario(stored / "whole-home.toml")
    assert (home.name, home.seed, home.house.heat_loss_kw_k) == ("Whole home", 3, 0.17)
    assert (home.tank.volume_l, home.hot_water.volume_l, home.pv.kwp) == (600, 250, 8)
    assert (home.household.kwh_per_year, home.grid.import_limit_kw) == (4000, 14)
    assert (home.tariff.peak_per_kw_month, home.tariff.grid_fees[1].price_per_kwh) == (8, 0.1084)
    assert (home.comfort.schedule[0].min_temp_c, home.comfort.holidays[0].end.hour) == (19, 16)
    assert (home.learning.refit_days, home.service.boost_k) == (7, 1.5)


@pytest.mark.parametrize(
    ("release", "command"),
    [*(("c51473c", name) for name in ("simulate", "compare", "sweep")), ("f451962", "simulate")],
)
def test_the_scenario_in_a_summary_loads_with_every_value(stored, command):
    written = read_json(stored / "results" / command / "summary.json")["scenario"]
    assert lost(written, Scenario.model_validate(written).model_dump(mode="json")) == []


def test_the_scores_in_a_summary_are_still_scores(stored):
    simulated = read_json(stored / "results/simulate/summary.json")
    compared = read_json(stored / "results/compare/summary.json")
    scores = simulated["result"], simulated["baseline"], compared["strategies"]["t-lift"]
    assert [round(Score(**score).cost, 2) for score in scores] == [12.39, 10.75, 8.99]


@pytest.mark.parametrize("name", ["simulate/trace.csv", "compare/trace-t-lift.csv"])
def test_a_trace_can_be_read_as_a_file_of_prices(stored, name):
    words = "--column=price_per_kwh", "--unit=EUR/kWh", "--to=prices.csv"
    printed("data", f"results/{name}", *words, cwd=stored)
    trace, read = pd.read_csv(stored / "results" / name), pd.read_csv(stored / "prices.csv")
    assert (len(read), read["time"][0]) == (24, "2023-01-08T23:00:00Z")
    assert list(read["price_eur_mwh"]) == pytest.approx(
        list(1000 * trace["price_per_kwh"]), abs=0.01
    )


def test_a_study_runs_again_in_its_folder_and_leaves_the_stored_runs(stored):
    """Runs are filed under the code's fingerprint, so other code repeats them by design."""
    out = (stored / "results" / "sweep").rename(stored / "out")
    runs = {path: path.read_bytes() for path in out.glob("runs/*.json")}
    summary = printed(*f"sweep --vary=tank.volume_l=500,800 {STUDY}".split(), cwd=stored)
    assert [run["settings"]["tank.volume_l"] for run in summary["runs"]] == [500, 800]
    assert (len(runs), summary["failures"]) == (4, [])
    assert {path: path.read_bytes() for path in runs} == runs


def test_a_district_study_of_a_stored_portfolio_has_the_stored_scenario_and_cost(stored):
    out = (stored / "results" / "district").rename(stored / "out")
    written = read_json(out / "summary.json")["scenario"]
    summary = printed(*f"study district studies/district.toml {STUDY}".split(), cwd=stored)
    assert lost(written, summary["scenario"]) == []
    assert summary["flexible"]["cost"] == pytest.approx(29_950, rel=0.01)


def test_a_cached_year_is_not_downloaded_again(stored):
    told, requests = fetched(stored)
    prices = pd.read_csv(stored / told["prices"], index_col="time")["price_eur_mwh"]
    assert requests == []
    assert (prices.index[0], prices.index[-1]) == ("2023-01-01T00:00:00Z", "2023-12-31T23:00:00Z")
    assert list(prices) == [50 + 2.5 * hour for hour in range(24)] * 365


def resumed_plant(stored, scenario):
    """The plant's stored state, and the one that it writes a minute later."""
    path, words = stored / "plant" / "plant.json", (scenario, "--start=2023-01-09")
    before, log = read_json(path), path.with_name("truth.csv").read_text()
    # Its clock would have run on for years. This sets it to just after the stop, at real speed.
    pace = {"speed": 1.0, "start_s": before["time_s"] + 30, "real_s": time.time()}
    write_json(path, before | {"pace": pace})
    with daemon("plant", *words, "--speed=1", "--state=plant", "--bind", ANY_PORT, cwd=stored):
        after = eventually(lambda: (now := read_json(path))["time_s"] > before["time_s"] and now)
    assert (after["pace"], after["shift_s"]) == (pace, 0)
    assert 30 <= after["time_s"] - before["time_s"] <= 120
    assert path.with_name("truth.csv").read_text().startswith(log)
    return before, after


def test_a_plant_goes_on_with_its_stored_house(stored):
    before, after = resumed_plant(stored, "whole-home.toml")
    assert {key: after["state"][key] for key in before["state"]} == pytest.approx(
        before["state"], abs=0.3
    )
    state = after["state"]
    assert (state["zone"], state["frost"]) == pytest.approx((21.09, 0.51), abs=0.03)
    assert (state["starts"], round(state["since_disinfection_h"], 1)) == (2, 14.6)


@of_release("f451962")
def test_a_plant_goes_on_with_its_boiler_its_battery_and_its_count_of_writes(stored):
    before, after = resumed_plant(stored, "hybrid.toml")
    del before["state"]["boiler_on_h"]  # the order that had lit it ends with the restart
    assert {key: after["state"][key] for key in before["state"]} == pytest.approx(
        before["state"], abs=0.5
    )
    assert after["registers"]["writes_s"]["tank_temp_c"][:3] == [1673219580, 1673224380, 1673228910]


@of_release("f451962")
def test_an_fmu_map_keeps_its_clock_its_units_its_limits_and_its_loop(stored):
    words = "plant", "--fmu", write_fmu(stored), "--map=fmu-map.toml", "--bind", ANY_PORT
    with daemon(*words, cwd=stored) as plant, PlantClient(plant["address"]) as client:
        first = client.measure().measurement
        clamped = client.apply(Setpoint(hp_heat_kw=20), 3600)
        looped = client.apply(Setpoint(tank_temp_c=30), 12 * 3600).measurement
    warmed_up_c = room_c(15, 6, 48, loss_kw_k=0.3)
    assert first.time == datetime(2023, 1, 9, 23, tzinfo=UTC)
    assert first.zone_temp_c == pytest.approx(warmed_up_c + 1.5)
    assert clamped.measurement.heat_meter_kwh == pytest.approx(8)
    assert clamped.truth.zone_path_c[-1] == pytest.approx(room_c(warmed_up_c, 8, 1, loss_kw_k=0.3))
    assert looped.tank_temp_c == pytest.approx(30, abs=0.1)


@of_release("f451962")
@pytest.mark.parametrize(
    ("archive", "start", "quantities"),
    [
        ("forecasts/own.csv", "2023-01-09", ("price", "temperature", "sun")),
        ("forecasts/fetched.csv", "2024-01-09T00:00Z", ("temperature", "sun")),
        ("service/hybrid", "2023-02-02", ("price", "temperature", "sun")),
    ],
)
def test_an_archive_of_forecasts_is_replayed_and_left_as_it_is(stored, archive, start, quantities):
    data = winter(3).shift(1, freq=pd.Timestamp(start[:10]) - pd.Timestamp("2023-01-03"))
    files = [f"--{kind}={path}" for kind, path in write_files(data, stored / "data").items()]
    before = (database := stored / "service/hybrid/heatshift.db").read_bytes()
    words = f"--set=data.forecasts={archive}", f"--start={start}", "--days=1", "--no-baseline"
    notices = " ".join(printed("simulate", *files, *words, cwd=stored)["notices"])
    assert [
        name for name in quantities if f"the {name} 12 hours ahead in 100%" not in notices
    ] == []
    assert database.read_bytes() == before


def test_a_plant_answers_the_requests_of_a_released_controller(stored):
    messages = read_json(stored / "messages.json")
    words = "plant", "whole-home.toml", "--start=2023-01-09", "--bind", ANY_PORT
    with daemon(*words, cwd=stored) as plant:
        replies = exchange(plant["address"], [message["request"] for message in messages])
    for message, reply in zip(messages, replies, strict=True):
        old, new = leaves(message["reply"]), leaves(reply)
        assert [key for key in old if type(old[key]) is not type(new.get(key))] == []
        for key in ("v", "id", "ok", "error.code", "measurement.time", "plant.clock"):
            assert new.get(key) == old.get(key)
    assert replies[2]["truth"]["heater_kwh"] == pytest.approx(0.125)  # 0.5 kW for 15 minutes


def test_a_client_talks_to_a_released_plant(stored):
    messages, sent = read_json(stored / "messages.json")[:8], []

    def answer(socket):
        for message in messages:
            sent.append(socket.recv_json())
            socket.send_json(message["reply"] | {"id": sent[-1]["id"]})

    with zmq.Context() as context, context.socket(zmq.REP) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        socket.bind(ANY_PORT)
        (thread := threading.Thread(target=answer, args=(socket,))).start()
        with PlantClient(socket.last_endpoint.decode(), timeout_s=30) as client:
            assert client.describe()["accepts"] == ["power", "temperature", "sg_ready"]
            client.measure()
            orders = [message["request"]["setpoint"] for message in messages[2:5]]
            readings = [client.apply(Setpoint(**order), 900) for order in orders]
            client.release()
            client.reset()
            with pytest.raises(PlantError) as refusal:
                client.measure()
        thread.join()
    assert refusal.value.code == "bad_request"
    for message, request in zip(messages[:7], sent, strict=False):
        assert lost(message["request"] | {"id": request["id"]}, request) == []
    reply, reading = messages[2]["reply"], readings[0]
    at = datetime(2023, 1, 8, 23, 15, tzinfo=UTC)
    assert lost(reply["measurement"] | {"time": at}, vars(reading.measurement)) == []
    truth = vars(reading.truth) | {"hot_water": vars(reading.truth.hot_water)}
    assert lost(reply["truth"], truth) == []
    assert (reading.measurement.heat_meter_kwh, reading.truth.heat_kwh) == (1.02, 1.025)
