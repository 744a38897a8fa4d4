"""What the report shows of the heat pump."""

import pytest

from building import HeatPump
from heatshift import load_scenario
from heatshift.report.assumptions import assumptions
from heatshift.report.heat_pump_charts import heat_pump_figures

BROCHURE = [
    {"source_c": -7, "sink_c": 35, "heat_kw": 7.0, "cop": 2.8},
    {"source_c": 2, "sink_c": 35, "heat_kw": 3.1, "cop": 4.1},
]


def traces(pump):
    return [
        {trace["name"]: dict(zip(trace["x"], trace["y"], strict=True)) for trace in figure["data"]}
        for figure in heat_pump_figures(pump)
    ]


def test_the_map_runs_through_the_scaled_points_and_part_loads_are_told_apart():
    capacity, cop, _ = traces(HeatPump(points=BROCHURE, scale=2))
    assert capacity["Full load"] == {-7: 14.0}
    assert capacity["Part load"] == {2: 6.2}
    assert capacity["Any flow"][-7] == pytest.approx(14.0)
    assert cop["Part load"] == {2: 4.1}
    assert cop["W35"][2] == pytest.approx(4.1, abs=0.02)


def test_the_cop_over_the_load_includes_the_auxiliaries():
    level = traces(HeatPump(part_load="none"))[2]["A2/W35"]
    assert list(set(level.values())) == pytest.approx([3.5], abs=0.01)
    pump = HeatPump(part_load="none", running_kw=0.2)
    with_fan, half_kw = traces(pump)[2]["A2/W35"], pump.rated_kw / 2
    assert with_fan[50] == pytest.approx(half_kw / (half_kw / 3.5 + 0.2), abs=0.002)


def test_nothing_is_shown_as_available_below_the_least_source_temperature():
    capacity, _, by_load = traces(HeatPump(min_source_c=-5))
    assert capacity["W35"][-6] == 0 < capacity["W35"][-5]
    assert "A-7/W35" not in by_load


def test_the_assumptions_name_the_model_and_the_part_load_values():
    def row(settings):
        return dict(assumptions(load_scenario(None, settings)))["Heat pump"]

    assert 'same at any load; heat_pump.part_load = "typical"' in row(
        {"heat_pump.part_load": "none"}
    )
    text = row({"heat_pump.model": "ecodan puz-wm85vaa"})
    assert text.startswith("Mitsubishi PUZ-WM85VAA(-BS): ")
    assert all(words in text for words in ("gain is 0.14", "25 W while it rests", "140 s"))
