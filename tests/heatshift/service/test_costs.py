"""The cost so far, from the meters."""

import numpy as np
import pytest

from heatshift import simulate

from support import START, winter, write_files

PERFECT = {"forecast.foresight": "perfect"}


@pytest.mark.usefixtures("plant_in_process")
def test_it_costs_what_the_simulation_does_and_its_own_sum_is_right(make, files):
    rig = make().start()
    rig.run(96)
    simulated = simulate(**files, start=START, days=4, settings=PERFECT, baseline=False).result
    kwh = np.diff(rig.column("SELECT electricity_meter_kwh FROM measurements")[::4])
    cost = kwh @ ((winter(6)["price_eur_mwh"][:96] / 1000 + 0.15) * 1.19)
    assert rig.status["costs"]["total"]["cost"] == pytest.approx(cost, abs=1e-3)
    assert rig.status["costs"]["total"]["electricity_kwh"] == pytest.approx(kwh.sum())
    stored_kwh = rig.unit.truths[-1].stored_kwh - rig.unit.truths[0].stored_kwh
    assert cost - 0.075 * stored_kwh == pytest.approx(simulated.score.net_cost, rel=0.03)
    assert min(rig.unit.zone_temps_c) > 19.9


@pytest.mark.parametrize(("day", "hours"), [("2023-03-26", 23), ("2023-10-29", 25)])
def test_a_clock_change_has_its_own_count_of_steps(make, clock, tmp_path, day, hours):
    table = winter(4)
    table.index += np.datetime64(day) - np.datetime64("2023-01-03")
    files = write_files(table, tmp_path / "change")
    midnight = np.datetime64(day) - np.timedelta64(1 if hours == 23 else 2, "h")
    clock.now_s = float(midnight.astype("datetime64[s]").astype(int))
    rig = make({"run.start": day}, files=files).start()
    rig.run(hours - 0.25)
    costs = rig.status["costs"]
    assert costs["today"] == costs["total"]
    assert len({at_s // 3600 for at_s, _, _ in rig.unit.applied}) == hours
    rig.step(900)
    assert (rig.status["costs"]["today"]["cost"], rig.alarms) == (0, {})


@pytest.mark.parametrize(
    ("counts", "kwh"),
    [
        ([2400, 0, None, None, None, None, None, None, None, None, 2405], 5),
        ([3, 0, 3.5, 4], 1),
        ([2400, 2401, 0, 1, 2], 3),
        ([10, 11, 90_000, 90_001], 2),
    ],
)
def test_a_meter_that_drops_out_or_is_replaced_adds_nothing_to_the_cost(rig, counts, kwh):
    for count in counts:
        rig.unit.false_readings = {"electricity_meter_kwh": count}
        rig.step()
    assert rig.status["costs"]["total"]["electricity_kwh"] == kwh


def test_an_edited_tariff_leaves_the_past_as_it_was_billed(make):
    rig = make({"tariff.kind": "fixed", "tariff.price_per_kwh": 0.2}).start()
    rig.run(12)
    before = rig.status["costs"]["total"]
    rig.start(**{"tariff.price_per_kwh": 0.5}).run(6)
    rig.start().run()
    after = rig.status["costs"]["total"]
    later_kwh = after["electricity_kwh"] - before["electricity_kwh"]
    assert min(before["electricity_kwh"], later_kwh) > 1
    assert after["cost"] == pytest.approx(0.2 * before["electricity_kwh"] + 0.5 * later_kwh, 1e-3)


def test_a_days_kind_is_read_from_its_file_while_the_service_runs(make, tmp_path):
    (kinds := tmp_path / "kinds.csv").write_text("2022-12-01,red\n")
    tariff = {"kind": "time-of-use", "price_per_kwh": 0.2}
    tariff["periods"] = [{"day_kind": "red", "price_per_kwh": 0.7}]
    rig = make({"tariff": tariff, "data.day_kinds": kinds}).start()

    def mean_price():
        total = rig.status["costs"]["total"]
        return total["cost"] / total["electricity_kwh"]

    rig.run(8)
    assert mean_price() == pytest.approx(0.2, 1e-3)
    kinds.write_text("".join(f"2023-01-{day:02},red\n" for day in range(1, 32)))
    rig.run(2)
    assert mean_price() == pytest.approx(0.7, 1e-3)
    kinds.write_text("nonsense")
    rig.run(2)
    assert mean_price() == pytest.approx(0.7, 1e-3)
    assert "found no dates" in str(rig.status["alarms"])
