"""Users' own controllers and forecasters in `simulate` and `compare`."""

import json
import re

import numpy as np
import pandas as pd
import psutil
import pytest

from building import Setpoint
from heatshift import HeatshiftError, compare, simulate

from support import START, rendered, winter, write_files

QUICK = {"days": 1, "baseline": False}


def thermostat(measurement, ahead):
    is_cold = measurement.zone_temp_c < ahead.zone_min_c[0] + 0.8
    return Setpoint(tank_temp_c=38 if is_cold else 20, zone_temp_c=22)


def unchanged(history, times):
    return pd.DataFrame({"temp_c": history["temp_c"].dropna().iloc[-1]}, index=times)


class Spy:
    """A controller and a forecaster that keeps all that it is shown."""

    def __init__(self, forecast=lambda history, times: pd.DataFrame(index=times)):
        self.aheads, self.histories, self.times, self._forecast = [], [], [], forecast

    def decide(self, measurement, ahead):
        self.aheads.append(ahead)
        return Setpoint()

    def forecast(self, history, times):
        self.histories.append(history)
        self.times.append(times)
        return self._forecast(history, times)


def test_a_controller_that_sends_the_baselines_setpoints_gets_its_score(files):
    baseline = simulate(**files, days=2, strategy="curve").result

    def replay(measurement, ahead):
        sent = baseline.trace.loc[measurement.time]
        return Setpoint(
            tank_temp_c=sent["set_tank_temp_c"],
            zone_temp_c=sent["set_zone_temp_c"],
            room_influence=sent["set_room_influence"],
        )

    own = simulate(**files, days=2, strategy=replay)
    assert own.result.score == baseline.score
    assert own.saving_pct == 0
    assert (own.result.name, own.result.strategy) == ("replay", "custom")


@pytest.mark.usefixtures("plant_in_process")
def test_own_and_built_in_runs_stand_in_one_comparison_and_do_not_affect_each_other(files):
    runs = {"mine": thermostat, "ours": "economic", "ours on mine": ("economic", unchanged)}
    comparison = compare(**files, days=2, strategies=runs)
    assert list(comparison.table.index) == list(runs)
    alone = simulate(**files, days=2, baseline=False).result.score
    scores = [run.score for run in comparison.runs]
    assert scores[0] != scores[1] == alone != scores[2]
    assert comparison.to_dict()["runs"] == {
        "mine": {"strategy": "custom", "forecaster": None},
        "ours": {"strategy": "economic", "forecaster": None},
        "ours on mine": {"strategy": "economic", "forecaster": "unchanged"},
    }


@pytest.mark.usefixtures("plant_in_process")
@pytest.mark.parametrize("step_minutes", [60, 15])
def test_both_are_shown_nothing_that_was_not_known(tmp_path, step_minutes):
    table, now = winter(5), 3 * 24 + 11  # noon, local time, before the next day's prices
    changed = table.copy()
    changed.iloc[now + 12 :, 0] = 900.0
    changed.iloc[now + 1 :, 1] -= 12
    changed.iloc[now:, 2] += 300
    before, after, step = Spy(), Spy(), 11 * 60 // step_minutes
    for name, data, spy in (("before", table, before), ("after", changed, after)):
        options = {"start": table.index[72], "settings": {"run.step_minutes": step_minutes}}
        simulate(
            **write_files(data, tmp_path / name), **QUICK, **options, strategy=spy, forecaster=spy
        )

    history = before.histories[step]
    pd.testing.assert_frame_equal(history, after.histories[step])
    assert {name: history[name].last_valid_index() for name in history} == {
        "price_eur_mwh": table.index[now + 11],
        "temp_c": table.index[now],
        "ghi_w_m2": table.index[now - 1],
    }
    assert history.iloc[:now].to_numpy() == pytest.approx(table.iloc[:now].to_numpy())
    assert before.times[step][0] == table.index[now]
    assert len(before.times[step]) == 24 * 60 // step_minutes
    for name in ("price_per_kwh", "outdoor_temp_c", "ghi_w_m2", "zone_min_c"):
        assert (getattr(before.aheads[step], name) == getattr(after.aheads[step], name)).all()
        assert getattr(before.aheads[step], name).base is None  # no view of a longer array
    assert (before.aheads[-1].outdoor_temp_c != after.aheads[-1].outdoor_temp_c).any()


@pytest.mark.usefixtures("plant_in_process")
def test_a_forecast_replaces_its_own_columns_and_no_published_price(files):
    plain = Spy()
    spy = Spy(lambda _, times: pd.DataFrame({"price_eur_mwh": 850.0, "temp_c": -7.0}, times))
    simulate(**files, **QUICK, strategy=plain)
    simulate(**files, **QUICK, strategy=spy, forecaster=spy)
    ours, theirs = plain.aheads[5], spy.aheads[5]  # at 06:00 local time, 18 hours are published
    assert (theirs.outdoor_temp_c == -7).all()
    assert theirs.outdoor_temp_c - theirs.outdoor_low_c == pytest.approx(
        ours.outdoor_temp_c - ours.outdoor_low_c
    )
    assert (theirs.ghi_w_m2 == ours.ghi_w_m2).all()
    assert (theirs.price_per_kwh[:18] == ours.price_per_kwh[:18]).all()
    assert theirs.price_per_kwh[18:] == pytest.approx((0.85 + 0.15) * 1.19)


@pytest.mark.usefixtures("plant_in_process")
def test_a_forecaster_is_asked_once_a_step_in_order_though_runs_skip_steps_and_start_over():
    spy = Spy()
    compare(start="2023-07-10", days=2, strategies=["economic", thermostat], forecaster=spy)
    asked = pd.DatetimeIndex([times[0] for times in spy.times])
    assert list(asked) == list(pd.date_range("2023-07-09T22:00Z", periods=48, freq="h"))


@pytest.mark.usefixtures("plant_in_process")
def test_what_user_code_overwrites_changes_nothing_else(files):
    def careless(measurement, ahead):
        setpoint = thermostat(measurement, ahead)
        ahead.zone_min_c[:] = ahead.price_per_kwh[:] = 0
        return setpoint

    def overwriting(history, times):
        forecast = unchanged(history, times)
        history.iloc[:, :] = 55.0
        return forecast

    tidy = simulate(**files, **QUICK, strategy=thermostat, forecaster=unchanged)
    other = simulate(**files, **QUICK, strategy=careless, forecaster=overwriting)
    pd.testing.assert_frame_equal(tidy.trace, other.trace)


@pytest.mark.parametrize("role", ["strategy", "forecaster"])
def test_an_exception_arrives_with_its_traceback_and_leaves_no_process(role):
    calls, error, children = [], TimeoutError("mine"), set(psutil.Process().children())

    def faulty(*arguments):
        calls.append(set(psutil.Process().children()) - children)
        if len(calls) == 3:
            raise error
        return {"strategy": thermostat, "forecaster": unchanged}[role](*arguments)

    with pytest.raises(TimeoutError) as caught:
        simulate(days=60, **{role: faulty})
    assert caught.value is error
    assert caught.traceback[-1].name == "faulty"
    # The plant, the baseline's tuning, and the forecasts for heatshift's own strategy.
    assert len(calls[-1]) == {"strategy": 2, "forecaster": 3}[role]
    assert not any(child.is_running() for child in calls[-1])


@pytest.mark.usefixtures("plant_in_process")
def test_nan_in_a_forecast_is_filled_by_ours_and_reported(files):
    gappy = simulate(**files, **QUICK, forecaster=lambda _, t: pd.DataFrame({"temp_c": np.nan}, t))
    assert gappy.result.score == simulate(**files, **QUICK).result.score
    assert any("24 of 24 forecasts by custom held NaN" in text for text in gappy.warnings)


@pytest.mark.usefixtures("plant_in_process")
@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        (lambda t: pd.Series(1.0, t), "returned a Series at 2023-01-02 00:00 UTC"),
        (lambda t: pd.DataFrame({"temp": 1.0}, t), "the column temp .*price_eur_mwh, temp_c"),
        (lambda t: pd.DataFrame({"temp_c": 1.0}, t[:-1]), "no row for 2023-01-02 23:00"),
        (lambda t: pd.DataFrame({"temp_c": 1.0}, t.tz_localize(None)), "not indexed by the 24"),
        (lambda t: pd.DataFrame({"temp_c": [1.0] * 5}), "5 rows"),
        (lambda t: pd.DataFrame({"temp_c": "mild"}, t), "other things than numbers in temp_c"),
        (lambda t: pd.DataFrame({"temp_c": 275.0}, t), "275 in temp_c .* check its unit"),
        (lambda t: pd.DataFrame({"ghi_w_m2": -np.inf}, t), "-inf in ghi_w_m2"),
    ],
)
def test_a_faulty_forecast_is_refused_with_its_cause(files, forecast, message):
    with pytest.raises(HeatshiftError, match=message):
        simulate(**files, **QUICK, strategy=thermostat, forecaster=lambda _, t: forecast(t))


@pytest.mark.usefixtures("plant_in_process")
def test_a_forecast_may_be_in_any_zone_and_order_and_reach_further(files):
    def hours(times):
        return pd.DataFrame({"temp_c": (times - START) / pd.Timedelta(hours=1) / 10}, times)

    spy = Spy(lambda _, t: hours(t.union(t + pd.Timedelta("5h"))[::-1].tz_convert("Asia/Tokyo")))
    simulate(**files, **QUICK, strategy=spy, forecaster=spy)
    assert spy.aheads[3].outdoor_temp_c == pytest.approx(np.arange(3, 27) / 10)


@pytest.mark.usefixtures("plant_in_process")
@pytest.mark.parametrize(
    ("strategies", "message"),
    [
        ([lambda m, a: 35], "returned 35 at 2023-01-02 00:00 UTC; return a building.Setpoint"),
        ([Spy], r"Spy is a class; pass an instance, Spy\(\)"),
        ([35], r"35 cannot be called; pass a function f\(measurement, ahead\)"),
        ([Spy(), Spy()], "two strategies are called Spy"),
        ({"": thermostat}, "no name for a run"),
        ({"a": ("economic", "arima")}, r"forecast\(history, times\)"),
        ({"a": "magic"}, "'economic'"),
    ],
)
def test_a_faulty_strategy_is_refused_with_its_cause(files, strategies, message):
    with pytest.raises(HeatshiftError, match=message):
        compare(**files, days=1, strategies=strategies)


@pytest.mark.usefixtures("plant_in_process")
def test_the_names_of_runs_stay_text_in_files_pages_and_notebooks(files, tmp_path):
    names = ["../<b>a</b>", "../<B>a</B>", "curve"]
    comparison = compare(**files, days=1, strategies=dict.fromkeys(names, thermostat))
    comparison.save(out := tmp_path / "out")
    assert sorted(path.name for path in out.glob("*.csv")) == [
        "trace-____B_a__B_-2.csv",
        "trace-____b_a__b_.csv",
        "trace-curve.csv",
    ]
    assert list(json.loads((out / "summary.json").read_text())["strategies"]) == names
    page = re.sub("<script>.*?</script>", "", rendered(out / "report.html", tmp_path), flags=re.S)
    assert re.search(r'class="legendtext"[^>]*"[^"]*">\.\./&lt;b&gt;a&lt;/b&gt;</text>', page)
    assert "Tuned heating curve" not in page
    assert "../&lt;b&gt;a&lt;/b&gt;" in comparison._repr_html_()
    lines = {line.name: line for line in comparison.plot().data if line.showlegend}
    assert lines["curve"].y == pytest.approx(comparison.runs[2].trace["electricity_kwh"], abs=0.01)
    assert lines["curve"].x[0] == "2023-01-02 01:00"
