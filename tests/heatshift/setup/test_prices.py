"""Twelve integrations, with made-up prices in their true shapes, from the set-up to the bill.

Each lists 0.1 for the present hour and 0.2 for every other, in its own unit.
"""

import json
from contextlib import closing
from datetime import date, datetime
from itertools import pairwise
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError, load_scenario
from heatshift.service.accounting.costs import CostTracker
from heatshift.service.alarms import Alarms
from heatshift.service.feeds.entity_prices import _flat_rows
from heatshift.service.feeds.forecasts import CachedForecaster, StepInfo
from heatshift.service.feeds.updates import FeedUpdates
from heatshift.service.store.database import Store
from heatshift.service.store.history import History
from heatshift.setup.questions import DoubtError
from plant_link.bridge.home_assistant_api import EntityState

import home_assistant

ZONE, E = ZoneInfo("Europe/Stockholm"), "sensor.price"
TODAY = pd.Timestamp.now(ZONE).normalize()
NOW = TODAY + pd.Timedelta(hours=21, minutes=20)  # when every market has published


def day(
    ahead, start="start", end="end", price="price", scale=1, minutes=15, text=pd.Timestamp.isoformat
):
    first = pd.Timestamp(TODAY.date() + pd.Timedelta(days=ahead), tz=ZONE)
    times = pd.date_range(first, first + pd.DateOffset(days=1), freq=f"{minutes}min")
    return [
        {start: text(t), price: scale * (0.1 if t.floor("h") == NOW.floor("h") else 0.2)}
        | ({end: text(later)} if end else {})
        for t, later in pairwise(times)
    ]


def of_date(asked, **shape):
    return day((date.fromisoformat(asked) - TODAY.date()).days, **shape)


def core_nordpool(ha):
    ha.report(E, 0.1, "SEK/kWh")
    ha.register(E, "nordpool", unique_id="SE3-current_price")
    ha.actions["nordpool.get_prices_for_date"] = lambda config_entry, date: {
        "SE4": of_date(date, scale=5000),
        "SE3": of_date(date, scale=1000),
    }


def tibber(ha):
    ha.report(E, 0.1, "SEK/kWh", app_nickname="Villa")
    ha.register(E, "tibber")
    both = [row for ahead in (0, 1) for row in day(ahead, "start_time", None)]
    ha.actions["tibber.get_prices"] = lambda start, end: {
        "prices": {"Stugan": day(0, "start_time", None, scale=9), "Villa": both}
    }


def energyzero(ha):
    ha.report(E, 0.1, "€/kWh")
    ha.register(E, "energyzero", unique_id="x_today_energy_current_hour_price")
    ha.actions["energyzero.get_energy_prices"] = (
        lambda config_entry, incl_vat, start, end, interval: {
            "prices": of_date(start, scale=1 if incl_vat else 1 / 1.21, text=str)
        }
    )


def easyenergy(ha):
    ha.report(E, 0.1, "€/kWh")
    ha.register(E, "easyenergy")
    ha.actions["easyenergy.get_energy_usage_prices"] = lambda incl_vat, start, **_: {
        "prices": of_date(start, start="timestamp", end=None, scale=1 if incl_vat else 0, text=str)
    }


def pvpc(ha):
    flat = {f"price{d}_{h:02}h": 0.2 for d in ("", "_next_day") for h in range(24)}
    flat |= {"price_02h_d": 0.2, "price_next_day_02h_d": 0.2, f"price_{NOW:%H}h": 0.1}
    ha.report(E, 0.1, "€/kWh", **flat)
    ha.register(E, "pvpc_hourly_pricing")


def amber(ha):
    def interval(minutes, per_kwh, length):
        start = NOW + pd.Timedelta(minutes=minutes)
        times = {
            "start_time": start + pd.Timedelta(seconds=1),
            "end_time": start + pd.Timedelta(minutes=length),
        }
        return {k: t.isoformat() for k, t in times.items()} | {
            "per_kwh": per_kwh,
            "spot_per_kwh": 0.03,
        }

    ha.report(E, 0.1, "$/kWh", channel_type="general", **interval(0, 0.1, 5))
    ha.register(E, "amberelectric", unique_id="site-current-general")
    for channel, per_kwh in ("general", 0.2), ("feed_in", 0.05):
        forecasts = [interval(10 + 30 * n, per_kwh, 30) for n in range(48)]
        ha.report(f"sensor.{channel}_forecast", per_kwh, "$/kWh", forecasts=forecasts)
        ha.register(
            f"sensor.{channel}_forecast", "amberelectric", unique_id=f"site-forecasts-{channel}"
        )


def custom_nordpool(ha):
    lists = {
        name: day(n, price="value", scale=100)
        for n, name in enumerate(("raw_today", "raw_tomorrow"))
    }
    ha.report(E, 10, "Öre/kWh", currency="SEK", price_in_cents=True, today=[10, 20], **lists)
    ha.register(E, "nordpool")


def entsoe(ha):
    ha.report(E, 100, "€/MWh")
    today, tomorrow = (day(n, "time", None, scale=1000, minutes=60, text=str) for n in (0, 1))
    lists = {"prices_today": today, "prices_tomorrow": tomorrow, "prices": today + tomorrow}
    ha.report("sensor.average_electricity_price", 196, "€/MWh", **lists)
    for entity in E, "sensor.average_electricity_price":
        ha.register(entity, "entsoe")


def epex_spot(ha):
    data = [
        row for n in (0, 1) for row in day(n, "start_time", "end_time", "price_per_kwh", minutes=60)
    ]
    ha.report(E, 0.1, "€/kWh", data=data)
    ha.register(E, "epex_spot")


def octopus(ha):
    ha.report(E, 0.1, "GBP/kWh", start=NOW.floor("30min").isoformat())
    ha.register(E, "octopus_energy", device_id="electricity")
    for meter, scale in ("gas", 0.3), ("electricity", 1):
        for n, name in enumerate(("current", "next")):
            event = f"event.octopus_energy_{meter}_{name}_day_rates"
            ha.report(
                event, NOW.isoformat(), rates=day(n, price="value_inc_vat", scale=scale, minutes=30)
            )
            ha.register(event, "octopus_energy", device_id=meter)


def energi_data_service(ha):
    shape = {"start": "hour", "end": None, "minutes": 60}
    lists = {"raw_today": day(0, **shape), "raw_tomorrow": day(1, **shape)}
    ha.report(
        E, 0.1, "DKK/kWh", **lists, forecast=day(1, **shape, scale=7) + day(2, **shape, scale=7)
    )
    ha.register(E, "energidataservice")


def frank(ha):
    prices = day(0, "from", "till", minutes=60) + day(1, "from", "till", minutes=60)
    ha.report(E, 0.1, "€/kWh", prices=prices, friendly_name="Current electricity price (All-in)")
    ha.register(E, "frank_energie")


@pytest.fixture
def served(monkeypatch, tmp_path):
    """Runs a scenario's feeds, and bills 1 kWh in the present quarter hour."""
    monkeypatch.setattr(
        "heatshift.service.feeds.entity_prices.time", clock := SimpleNamespace(time=NOW.timestamp)
    )
    monkeypatch.setattr("heatshift.setup.prices.time", clock)
    clock.now_s = clock.elapsed_s = clock.time
    clock.is_real, now_s = True, int(NOW.floor("15min").timestamp())

    def run(scenario):
        with closing(Store(tmp_path)) as store:
            history, alarms = History(store), Alarms(store, clock)
            forecasts, costs = (
                CachedForecaster(scenario, history),
                CostTracker(scenario, history, store),
            )
            (feeds := FeedUpdates(scenario, history, alarms, clock, forecasts)).follow_clock()
            costs.note_tariff(int(clock.time()))
            for _ in range(2):
                feeds.jobs["prices"](now_s)
            history.put_one("electricity_kwh", now_s, 1.0)
            alarms.update()
            store.commit()
            if feeds._price_entities:
                feeds._price_entities.close()
            step_s = scenario.step_s
            planned = forecasts.forecast(
                StepInfo(now_s // step_s * step_s, np.zeros(1), 0), step_s, 8
            )
            return SimpleNamespace(
                cost=costs.costs(int(clock.time())).total.cost,
                published=history.prices(now_s, now_s + 3 * 86_400, scenario.tariff),
                planned=planned.spot_per_kwh.expected,
                alarms=[alarm.text for alarm in alarms.active],
            )

    run.clock = clock
    return run


@pytest.mark.parametrize(
    ("integration", "currency", "by_hand"),
    [
        (core_nordpool, "SEK", 0.1875),  # (0.1 + 0.05) × 1.25
        (entsoe, "EUR", 0.1875),
        (epex_spot, "EUR", 0.1875),
        (tibber, "SEK", 0.1625),  # 0.1 + 0.05 × 1.25
        (energyzero, "EUR", 0.1625),
        (easyenergy, "EUR", 0.1625),
        (custom_nordpool, "SEK", 0.1625),
        (energi_data_service, "DKK", 0.1625),
        (pvpc, "EUR", 0.1),
        (octopus, "GBP", 0.1),
        (frank, "EUR", 0.1),
        (amber, "AUD", 0.1),
    ],
)
def test_the_billed_price_is_the_one_worked_out_by_hand(
    plain, set_up, served, monkeypatch, integration, currency, by_hand
):
    monkeypatch.setitem(home_assistant._SITE, "currency", currency)
    integration(plain)
    setup = set_up(price=E, fee="0.05")
    assert f"you pay {by_hand:g} {currency} for a kWh now" in setup.price_now()
    setup.apply(0)
    run = served(load_scenario(setup.folder / "house.toml"))
    assert (run.cost, run.alarms) == (pytest.approx(by_hand), [])
    until = NOW.ceil("15min") if integration is amber else TODAY + pd.DateOffset(days=2)
    quarters = (until - NOW.floor("15min")) // pd.Timedelta(minutes=15)
    assert np.isfinite(run.published).tolist() == [n < quarters for n in range(288)]
    assert np.nanmax(run.published) == pytest.approx(0.1 if integration is amber else 0.2)
    assert run.planned[-1] == pytest.approx(0.2)  # which Amber only predicts


def test_an_action_is_called_once_a_day_and_a_day_that_is_not_out_is_no_error(
    plain, set_up, served
):
    core_nordpool(plain)
    calls, prices = [], plain.actions["nordpool.get_prices_for_date"]
    scenario = set_up(price=E, fee="0").scenario()
    plain.actions["nordpool.get_prices_for_date"] = lambda **data: (
        calls.append(data["date"]) or (prices(**data) if len(calls) == 1 else None)
    )
    run = served(scenario)
    assert (run.cost, len(calls)) == (0.125, 2)
    assert [text[:24] for text in run.alarms] == ["There are no prices from"]


def test_flat_attributes_have_the_hour_that_the_long_day_repeats():
    noon = datetime(2026, 10, 25, 12, tzinfo=ZoneInfo("Europe/Madrid"))
    state = EntityState("", {"price_02h": 1, "price_02h_d": 2, "price_03h": 3}, noon.timestamp())
    midnight_utc_s = 1_792_886_400
    assert [(s - midnight_utc_s, p) for s, _, p in _flat_rows(state, noon.tzinfo)] == [
        (0, 1),
        (3600, 2),
        (7200, 3),
    ]


@pytest.mark.parametrize("all_in", ["yes", "vat"])
def test_a_market_service_is_not_mixed_with_prices_that_include_more(
    plain, set_up, served, server, all_in
):
    custom_nordpool(plain)
    scenario = set_up(price=E, all_in=all_in, fee="0").scenario()
    run = served(
        load_scenario(scenario, {"service.price_source": "energy-charts", "data.zone": "SE3"})
    )
    assert (run.cost, run.alarms, server.asked) == (pytest.approx(0.1), [], [])


def test_crowns_are_not_taken_for_euros(plain, set_up, served, monkeypatch):
    monkeypatch.setitem(home_assistant._SITE, "currency", "EUR")
    plain.report(E, 10, "Öre/kWh")
    with pytest.raises(HeatshiftError, match="is in crowns and the tariff in EUR"):
        set_up(price=E, currency="eur", all_in="yes").price_now()
    assert "you pay 0.1 SEK" in set_up(currency="sek").price_now()


def test_the_market_in_sweden_asks_for_the_zone_and_converts_its_euros(set_up, served, server):
    with pytest.raises(HeatshiftError, match="needs an answer"):
        set_up(price="spot")
    times_s = [int(TODAY.timestamp()) + 3600 * hour for hour in range(50)]
    reply = {"unix_seconds": times_s, "price": [80.0] * 50, "unit": "EUR / MWh"}
    server.replies["ENERGY_CHARTS"] = [(200, json.dumps(reply))]
    setup = set_up(zone="se3", exchange_rate="10", fee="0.5")
    setup.apply(0)
    run = served(load_scenario(setup.folder / "house.toml"))
    assert (server.asked[0]["bzn"], run.alarms) == ("SE3", [])
    assert run.cost == pytest.approx((10 * 0.08 + 0.5) * 1.25)


@pytest.mark.parametrize(("reprice", "cost"), [("no", 82.625), ("yes", 0.925)])
def test_a_fee_in_hundredths_is_queried_and_its_correction_can_reprice_the_past(
    plain, set_up, served, reprice, cost
):
    custom_nordpool(plain)
    with pytest.raises(DoubtError, match=r"such as cents or öre, write 0\.66"):
        set_up(price=E, all_in="no", fee="66")
    set_up(fee="0").answer("fee", "66", insists=True)
    (setup := set_up()).apply(0)
    assert served(load_scenario(setup.folder / "house.toml")).cost == 82.625
    set_up(all_in="vat", fee="0.66", reprice=reprice).apply(0)
    served.clock.time = served.clock.now_s = lambda: NOW.timestamp() + 1800
    assert served(load_scenario(setup.folder / "house.toml")).cost == pytest.approx(cost)


def test_prices_that_were_all_in_after_all_are_repriced_too(plain, set_up, served):
    custom_nordpool(plain)
    (setup := set_up(price=E, all_in="no", fee="1")).apply(0)
    assert served(load_scenario(setup.folder / "house.toml")).cost == 1.375
    plain.report(E, 50, "Öre/kWh", raw_tomorrow=day(1))  # today's are no longer listed
    set_up(all_in="yes", reprice="yes").apply(0)
    served.clock.time = served.clock.now_s = lambda: NOW.timestamp() + 1800
    assert served(load_scenario(setup.folder / "house.toml")).cost == pytest.approx(0.1)
