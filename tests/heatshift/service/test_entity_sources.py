"""Prices and weather from Home Assistant's entities, on the stand-in or the real one."""

from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import pytest

from forecast.calendar_features import clear_ghi_w_m2
from heatshift import HeatshiftError, load_scenario
from heatshift.service.feeds.entity_prices import EntityPrices
from heatshift.service.feeds.entity_weather import EntityWeather

from support import eventually

START = datetime(2023, 6, 21, 10, tzinfo=timezone(timedelta(hours=2)))
START_S = int(START.timestamp())


def at(hours):
    return (START + timedelta(hours=hours)).isoformat()


def scenario_of(ha, **settings):
    service = {"home_assistant_url": ha.url, "token_file": str(ha.token_file)}
    service |= {"price_entities": ["sensor.price"], "weather_entity": "weather.home"}
    return load_scenario(None, {"service": service, "data.all_in": True} | settings)


def prices(ha, **settings):
    with closing(EntityPrices(scenario_of(ha, **settings))) as source:
        return source(0, 0)


@pytest.mark.parametrize(
    ("unit", "attributes"),
    [
        (
            "EUR/kWh",
            {
                "raw_today": [{"start": at(0), "end": at(1), "value": 0.2}],
                "raw_tomorrow": [
                    {"start": at(1), "end": at(2), "value": -0.05},
                    {"start": at(2), "end": at(3), "value": None},
                ],
                "today": [0.2],
            },
        ),
        ("ct/kWh", {"prices": [{"time": at(1), "price": "-5"}, {"time": at(0), "price": 20}]}),
        (
            "€/MWh",
            {"data": [{"start_time": at(q / 4), "price": 200 if q < 4 else -50} for q in range(8)]},
        ),
    ],
)
def test_a_list_of_prices_is_read_whatever_it_is_called(ha, unit, attributes):
    ha.report("sensor.price", 99, unit, **attributes)
    found = prices(ha)
    assert (found.times_s - START_S).tolist() == list(range(0, 7200, 900))
    assert (found.per_kwh.tolist(), found.all_in) == ([0.2] * 4 + [-0.05] * 4, True)


def test_without_a_list_the_state_is_the_present_price(ha):
    ha.report("sensor.price", 0.31, "EUR/kWh")
    found = prices(ha)
    assert found.per_kwh.tolist() == [0.31]
    assert 0 <= datetime.now(UTC).timestamp() - found.times_s[0] < 960


@pytest.mark.parametrize(
    ("state", "unit", "settings", "words"),
    [
        (1.2, "SEK/kWh", {}, "is in SEK and the tariff in EUR"),
        (0.3, None, {}, "set data.unit"),
        ("unknown", "EUR/kWh", {}, "has no price"),
        ("unavailable", "EUR/kWh", {}, "is unavailable"),
        (0.3, "EUR/kWh", {"data.all_in": None}, "set data.all_in"),
        (0.3, "EUR/kWh", {"service.price_entities": ["sensor.typo"]}, "has no entity"),
    ],
)
def test_a_price_that_cannot_be_used_is_named(ha, state, unit, settings, words):
    ha.report("sensor.price", state, unit)
    with pytest.raises(HeatshiftError, match=words):
        prices(ha, **settings)


def test_a_forecast_in_fahrenheit_with_clouds_gives_temperature_and_sun(ha):
    skies = [{"cloud_coverage": 0}, {"cloud_coverage": 100}, {"condition": "rainy"}, {}]
    hourly = [{"datetime": at(h), "temperature": 32 + 9 * h} | sky for h, sky in enumerate(skies)]
    ha.report("sensor.forecast", 0, hourly=hourly)
    scenario = scenario_of(ha)
    with closing(EntityWeather(scenario)) as source:
        eventually(lambda: ha.get("weather.home") == "sunny")
        weather = source(START_S, START_S + 86_400)
    assert weather.temp_c.start_s == START_S
    assert weather.temp_c.values == pytest.approx([0, 5, 10, 15])
    shares = weather.ghi_w_m2.values / clear_ghi_w_m2(scenario.site.place, START_S, 4)
    assert shares == pytest.approx([1, 0.25, 0.25, 0.5])


def test_the_service_plans_on_the_entities_and_asks_no_web_service(ha, peers):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    times = [(hour + timedelta(hours=h)).isoformat() for h in range(48)]
    ha.report("sensor.price", 0, "ct/kWh", data=[{"start": time, "price": 27} for time in times])
    ha.report(
        "sensor.forecast", 0, hourly=[{"datetime": time, "temperature": 23} for time in times]
    )
    login = ["--url", ha.url, "--token-file", ha.token_file, "--state", peers.folder / "bridge"]
    entities = ["--read=zone_temp_c=sensor.room", "--write=curve_offset_k=number.shift"]
    bridge = peers.heatshift(
        "bridge", "home-assistant", *login, *entities, "--bind=tcp://127.0.0.1:*"
    )
    (house := peers.folder / "house.toml").write_text(
        f'[data]\nall_in = true\n[service]\npoll_s = 1\nhome_assistant_url = "{ha.url}"\n'
        f'token_file = "{ha.token_file}"\nprice_entities = ["sensor.price"]\n'
        'weather_entity = "weather.home"\n'
    )
    service = peers.serve(bridge.announcement["address"], house)
    status = service.status_when(
        lambda s: s["price_per_kwh"] == 0.27 and s["mode"] == "controlling"
    )
    assert not {alarm["name"] for alarm in status["alarms"]} & {"price_service", "weather_service"}

    def order_k():
        return service.get().json()["setpoint"]["curve_offset_k"]

    assert eventually(lambda: float(ha.get("number.shift")) == 1 + order_k())  # the owner's is 1
    assert service.stop() == 0
    assert eventually(lambda: ha.get("number.shift") == "1.0")
