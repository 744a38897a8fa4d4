"""Series and DataFrames in place of files, against the same numbers in files."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError, Scenario, load_scenario, simulate
from heatshift.inputs.loading import load_inputs
from heatshift.io.conversion import converted
from heatshift.io.files import read_all, read_inputs, read_power, read_prices, read_weather
from heatshift.report.assumptions import assumptions
from heatshift.scenario.loading import scenario_with
from heatshift.scenario.writing import scenario_toml
from heatshift.studies.energy_system.inputs import StudyScenario

from support import FRANKFURT, winter, write_csv

TABLE = winter(4).assign(wind_m_s=4.0) * (1 + 1 / 3e3)  # with all of a float's digits
PRICES, WEATHER = TABLE["price_eur_mwh"], TABLE[["temp_c", "ghi_w_m2", "wind_m_s"]]


def numbers(*series):
    return [s and (s.start_s, s.step_s, s.values.tolist()) for s in series]


def prices_from(source, notices=None, **settings):
    scenario = scenario_with(None, settings, prices=source)
    notices = [] if notices is None else notices
    return numbers(read_prices(scenario.data.prices, scenario.reading("price"), notices).per_kwh)


def weather_from(source, notices=None, **settings):
    scenario = scenario_with(None, settings, weather=source)
    notices = [] if notices is None else notices
    options = scenario.reading("weather")
    found = read_weather(scenario.data.weather, options, FRANKFURT, (0, 0), notices)
    return numbers(found.temp_c, found.ghi_w_m2, found.wind_m_s)


def changed(data, rows, value):
    data = data.copy()
    data.iloc[rows] = value
    return data


@pytest.mark.usefixtures("plant_in_process")
def test_a_simulation_equals_that_from_files_and_its_summary_names_the_objects(tmp_path):
    path, before = write_csv(TABLE, tmp_path / "both.csv"), TABLE.copy()
    from_files, from_pandas = (
        simulate(prices=prices, weather=weather, days=1, baseline=False)
        for prices, weather in ((path, path), (PRICES.tz_convert("Asia/Tokyo"), TABLE))
    )
    assert from_pandas.trace.equals(from_files.trace)
    assert from_pandas.notices == from_files.notices
    pd.testing.assert_frame_equal(TABLE, before)
    assert dict(assumptions(from_pandas.scenario))["Prices"] == "the Series of prices"
    saved = json.loads(json.dumps(from_pandas.to_dict()))["scenario"]
    assert saved["data"]["prices"] == ["the Series of prices"]
    assert saved["data"]["weather"] == ["the DataFrame of weather"]
    with pytest.raises(HeatshiftError, match=r"Series of prices was passed from Python.*again"):
        simulate(Scenario(**saved))


@pytest.mark.parametrize("minutes", [5, 10, 15, 30, 60])
@pytest.mark.parametrize(
    ("zone", "unit"),
    [("UTC", "s"), ("Europe/Berlin", "ns"), ("Asia/Kathmandu", "ms"), ("-03:30", "us")],
)
def test_any_zone_resolution_and_time_unit_reads_like_the_file(tmp_path, minutes, zone, unit):
    times = pd.date_range("2023-10-28 22:00", periods=96, freq=f"{minutes}min", tz="UTC")
    table = TABLE.set_axis(times.rename("time"))
    path, local = write_csv(table, tmp_path / "t.csv"), table.tz_convert(zone)
    local.index = local.index.as_unit(unit)
    assert prices_from(local["price_eur_mwh"]) == prices_from(path)
    assert weather_from(local) == weather_from(path)


@pytest.mark.parametrize(
    "table",
    [
        TABLE[::-1],
        TABLE.sample(frac=1, random_state=0),
        pd.concat([TABLE, TABLE[5:7]]),
        TABLE.drop(TABLE.index[30:36]),
        changed(TABLE, slice(30, 33), np.nan),
        changed(TABLE, slice(0, 3), np.nan),
        changed(TABLE.astype("Float64"), 7, pd.NA),
        changed(TABLE.astype(object), 7, None),
        TABLE.astype("float32"),
        TABLE.astype(int),
        TABLE.assign(ghi_w_m2=np.nan),
        TABLE.assign(remark="text"),
    ],
    ids=[
        *("reversed", "shuffled", "repeated rows", "missing rows", "NaN", "NaN at the start"),
        *("nullable", "objects", "float32", "integers", "no sun", "a column of text"),
    ],
)
def test_untidy_data_give_the_numbers_and_notices_of_the_file(tmp_path, table):
    path = write_csv(table, tmp_path / "t.csv")
    for read, name in ((prices_from, "prices"), (weather_from, "weather")):
        ours, theirs = [], []
        assert read(table, ours) == read(path, theirs)
        assert ours == [text.replace(str(path), f"the DataFrame of {name}") for text in theirs]


def assert_refused(message, **data):
    with pytest.raises(HeatshiftError, match=message) as caught:
        load_inputs(scenario_with(None, **{"prices": PRICES, "weather": WEATHER} | data))
    assert not re.search(r"line \d|--\w|export", str(caught.value))


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (PRICES.tz_localize(None), "no time zone.*tz_localize"),
        (PRICES.reset_index(drop=True), "needs a DatetimeIndex.*RangeIndex.*set_index"),
        (PRICES.set_axis(PRICES.index.astype(str)), "needs a DatetimeIndex.*to_datetime"),
        (PRICES.tz_localize(None).to_period("h"), "PeriodIndex.*to_timestamp"),
        (PRICES.set_axis(PRICES.index.where(PRICES.max() > PRICES)), "has NaT"),
        (PRICES.shift(freq="1ms"), "fractions of a second"),
        (PRICES.shift(freq="-73000D"), "in the year 1823"),
        (PRICES[:0], "is empty"),
        (PRICES[:1], "only one row"),
        (PRICES * np.nan, "only NaN"),
        (pd.concat([PRICES, PRICES[1:2] + 1]), "two different values for 2023-01-02 01:00 UTC"),
        (changed(PRICES, slice(30, 37), np.nan), "gap in the prices from 2023-01-03 06:00 UTC"),
        (changed(PRICES, 2, -np.inf), "is -inf at 2023-01-02 02:00 UTC"),
        (changed(PRICES, 2, 1e6), "at 2023-01-02 02:00 UTC.*no market's price"),
        (PRICES.astype(str), "string values.*to_numeric"),
        (PRICES > 100, "boolean values"),
        (PRICES * 1j, "complex values"),
        (PRICES / 1000, "look like EUR/kWh; convert them to EUR/MWh"),
        (PRICES.shift(freq="30D"), r"do not overlap: the prices \(the Series of prices\)"),
        (WEATHER, "no column named for prices: temp_c, ghi_w_m2"),
        (WEATHER[["temp_c"]], "no column named for prices"),
        (TABLE.assign(spot_eur_mwh=1.0), "several columns for prices"),
        (PRICES.to_frame("price_dkk_mwh"), "is in DKK and the tariff in EUR"),
        (PRICES.tolist(), r"data.prices: this list is neither.*pd.Series\(values"),
        (PRICES.to_numpy(), "this ndarray is neither"),
        (np.array([]), "this ndarray is neither"),
        (PRICES.to_dict(), "this dict is neither"),
        (None, "weather but no prices; add prices="),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faulty_prices_are_refused_in_pandas_terms(prices, message):
    assert_refused(message, prices=prices)


@pytest.mark.parametrize(
    ("weather", "message"),
    [
        (WEATHER["temp_c"], "give a DataFrame with the columns temp_c and ghi_w_m2"),
        (WEATHER.tz_localize(None), "DataFrame of weather has no time zone"),
        (WEATHER.rename(columns={"temp_c": "temp_air"}), "no column temp_c, only temp_air.*rename"),
        (WEATHER[["temp_c"]], "no column ghi_w_m2.*assign"),
        (WEATHER[["temp_c", "temp_c", "ghi_w_m2"]], "two columns named temp_c"),
        (WEATHER.assign(temp_c=275.0), "00:00 UTC: temp_c is 275.*convert the values to °C"),
        (WEATHER.assign(ghi_w_m2=-99), "ghi_w_m2 is -99"),
        (WEATHER.assign(ghi_w_m2="sunny"), "column ghi_w_m2 of the DataFrame.*to_numeric"),
        (changed(WEATHER, slice(30, 55), np.nan), "at most 24 hours are filled"),
        (WEATHER.to_dict("list"), "this dict is neither.*pd.DataFrame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faulty_weather_is_refused_in_pandas_terms(weather, message):
    assert_refused(message, weather=weather)


def test_a_period_outside_the_data_is_refused_in_terms_of_the_call():
    assert_refused("start=2024-01-01 is outside the data", start="2024-01-01")
    assert_refused("give days=4 at most", days=5)


@pytest.mark.parametrize("wind", [{"wind_m_s": np.inf}, {"wind_m_s": -1}, {"wind_speed": 3}])
def test_unusable_wind_is_left_out_with_a_notice(wind):
    notices = []
    assert weather_from(WEATHER.drop(columns="wind_m_s").assign(**wind), notices)[2] is None
    assert ["left out" in text for text in notices] == [True]


@pytest.mark.parametrize(
    ("name", "notice"),
    [
        *((name, None) for name in (None, 0, "time", "temp_c", ("a", "b"), "a,b\n")),
        ("price_ct_kwh", "suggests ct/kWh, but a Series is taken as EUR/MWh"),
        ("DKK/MWh", "suggests DKK/MWh"),
        ("all_in_price", "set data.all_in to True"),
    ],
)
def test_the_name_of_a_series_changes_no_number(name, notice):
    notices = []
    assert prices_from(PRICES.rename(name), notices) == prices_from(PRICES)
    assert [notice in text for text in notices] == [True] * bool(notice)
    assert not load_inputs(scenario_with(None, prices=PRICES.rename(name))).all_in


def test_a_single_column_is_the_price_in_the_unit_that_it_states():
    rounded = PRICES.round(2)
    assert prices_from(rounded.to_frame("DE-LU")) == prices_from(rounded)
    assert prices_from((rounded / 10).to_frame("price_ct_kwh")) == prices_from(rounded)


def test_a_series_is_in_the_tariffs_currency_and_may_be_declared_all_in():
    settings = {"tariff.currency": "DKK", "data.all_in": True}
    inputs = load_inputs(scenario_with(None, settings, prices=PRICES.rename(None)))
    assert inputs.all_in
    assert prices_from(PRICES, **settings) == prices_from(PRICES)


def test_options_that_describe_files_are_not_applied_and_a_notice_says_so():
    data = {"unit": "ct/kWh", "column": "x", "weather_unit": "K", "timezone": "Asia/Tokyo"}
    notices = []
    assert prices_from(PRICES, notices, data=data) == prices_from(PRICES)
    assert weather_from(WEATHER, notices, data=data) == weather_from(WEATHER)
    assert notices == [
        "No effect on the Series of prices, because it is no file: data.column, data.unit.",
        "No effect on the DataFrame of weather, because it is no file: data.weather_unit.",
    ]


def test_a_list_joins_files_and_series(tmp_path):
    path = write_csv(TABLE[:48], tmp_path / "early.csv")
    assert prices_from([path, PRICES[48:]]) == prices_from(PRICES)


def test_a_scenario_carries_a_copy_of_its_data(tmp_path):
    prices = PRICES.copy()
    scenario = load_scenario(None, {"data.prices": prices, "data.weather": WEATHER})
    prices.iloc[0] += 1
    same = Scenario(data={"prices": PRICES.tz_convert("Asia/Tokyo"), "weather": TABLE})
    for other in (same, pickle.loads(pickle.dumps(scenario)), load_scenario(scenario)):
        assert (other, hash(other)) == (scenario, hash(scenario))
    assert scenario_with(scenario, prices=prices) != scenario
    assert prices_from(load_scenario(scenario, {"seed": 1}).data.prices) == prices_from(PRICES)
    assert len(repr(scenario.data)) < 1000
    (tmp_path / "my.toml").write_text(scenario_toml(scenario), "utf-8")
    with pytest.raises(HeatshiftError, match="passed from Python"):
        load_inputs(load_scenario(tmp_path / "my.toml"))


@pytest.mark.parametrize("role", ["pv", "household", "hot_water", "demand"])
def test_a_power_is_in_kilowatts_and_a_frame_gives_the_column_of_that_name(tmp_path, role):
    table = TABLE.assign(**{f"{role}_kw": PRICES / 100})
    found = []
    for source in (write_csv(table, tmp_path / "t.csv"), table, table[f"{role}_kw"].rename(None)):
        scenario = StudyScenario(data={role: source})
        found += numbers(read_power(getattr(scenario.data, role), scenario.reading(role), []))
    assert found[0] == found[1] == found[2]
    assert found[0][2] == (PRICES / 100).tolist()


@pytest.mark.parametrize(("role", "quantity"), [("wind", "other"), ("source", "temp")])
def test_a_planning_study_takes_a_series(role, quantity):
    scenario = StudyScenario(data={role: (PRICES / 10).rename(None)})
    options = scenario.reading(role)
    (readings,) = read_all(getattr(scenario.data, role), options, (quantity,), [])
    assert converted(readings, quantity, options, [])["value"].tolist() == (PRICES / 10).tolist()


def test_further_inputs_are_all_columns_but_the_price(tmp_path):
    table = TABLE[["price_eur_mwh"]].assign(load=PRICES * 500, wind=PRICES * 200)
    for source in (table, write_csv(table, tmp_path / "t.csv")):
        scenario = load_scenario(None, {"data.inputs": source})
        found = read_inputs(scenario.data.inputs, scenario.reading("inputs"), [])
        assert found.values == pytest.approx(table[["load", "wind"]].to_numpy())


def test_a_series_of_further_inputs_is_not_taken_for_what_its_name_says():
    scenario = load_scenario(None, {"data.inputs": -PRICES.rename("ghi")})
    found = read_inputs(scenario.data.inputs, scenario.reading("inputs"), [])
    assert found.values.ravel() == pytest.approx(-PRICES.to_numpy())
    assert_refused("in one DataFrame", settings={"data.inputs": [PRICES, WEATHER[["temp_c"]]]})


def test_prices_at_any_spacing_are_resampled():
    [(_, step_s, late)] = prices_from(PRICES.shift(freq="-1min"))
    assert (step_s, np.mean(late[:4])) == (900, pytest.approx(PRICES.iloc[:2] @ [59, 1] / 60_000))
    [(_, _, daily)] = prices_from(PRICES[::24], notices := [])
    assert daily[:96] == pytest.approx([PRICES.iloc[0] / 1000] * 96)
    assert any("a row every 24 h" in notice for notice in notices)
