"""Data sheets as they are printed."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from building import HeatPump
from building.data_sheet import carnot_cop
from heatshift import load_scenario

from support import DATA, real_file

SOURCES_C, SINKS_C = np.meshgrid(np.linspace(-15, 15, 13), np.linspace(28, 58, 7))
ERP = [(-7, 34, 8.8, 3.0), (2, 30, 5.4, 4.5), (7, 27, 3.6, 6.0), (12, 24, 4.1, 7.6)]


def pump(rows, **keys):
    names = ("source_c", "sink_c", "heat_kw", "cop", "load")
    return HeatPump(points=[dict(zip(names, row, strict=False)) for row in rows], **keys)


def case(name):
    return load_scenario(real_file(DATA.parent / "cases" / name)).heat_pump


def notices(unit):
    return " ".join(unit.performance_map.notices)


def test_the_part_load_column_of_a_real_erp_sheet():
    unit = case("sheet_en14825.toml")
    assert unit.capacity_kw(-7, np.array([30, 35, 55])) == pytest.approx(6, abs=0.3)
    assert unit.capacity_kw(2, 35) >= unit.capacity_kw(-7, 35)
    assert unit.cop(7, 35) == pytest.approx(4.8, abs=0.2)


def test_a_real_brochure_that_mixes_nominal_and_greatest_output():
    unit = case("sheet_brochure.toml")
    assert "3.1 kW at 2/35 °C, 4.6 kW at 7/35 °C, 5 kW at 7/55 °C are taken as part" in notices(
        unit
    )
    assert unit.capacity_kw(2, 35) >= 7


def test_part_load_points_set_no_capacity_and_keep_their_printed_cops():
    unit = pump(ERP)
    assert unit.capacity_kw(-7, np.array([30, 55])) == pytest.approx(8.8)
    assert unit.capacity_kw(7, 35) == pytest.approx(8.8 * (1 + 14 * 0.015))
    for source_c, sink_c, heat_kw, cop in ERP:
        load = heat_kw / unit.capacity_kw(source_c, sink_c)
        assert unit.cop(source_c, sink_c) == pytest.approx(cop, rel=0.04)
        assert unit.cop(source_c, sink_c, load) == pytest.approx(unit.cop(source_c, sink_c))
    assert unit.cop(7, 27, 1) < 0.93 * unit.cop(7, 27)
    for assumed in ("taken as part loads", "assumed to rise by 1.5%", "scaled by Carnot's"):
        assert assumed in notices(unit)


def certificates(kind):
    """Each distinct unit's eight points, low and medium flow in turn: source, sink, heat, COP."""
    table = pd.read_csv(real_file("heat_pumps_keymark.csv")).query("Type == @kind")
    units = table.sort_values(["T_amb [°C]", "T_out [°C]"]).groupby("Model")
    columns = ["T_in [°C]", "T_out [°C]", "P_th [W]", "COP"]
    sheets = [rows.to_numpy() / [1, 1, 1000, 1] for _, rows in units[columns] if len(rows) == 8]
    return np.unique(sheets, axis=0)


@pytest.mark.parametrize("heats_kw", [(9, 9.1, 9.2, 9.3), (9, 5.5, 3.5, 2.7)])
def test_a_brine_units_low_temperature_sheet_is_carried_to_a_hot_flow_by_carnot(heats_kw):
    flows_c, cops = np.array([34, 30, 27, 24]), (4.6, 4.8, 5.0, 5.2)
    unit = pump(np.column_stack([[0] * 4, flows_c, heats_kw, cops]).tolist(), source="ground")
    assert unit.cop(0, 52) == pytest.approx(4.6 * (325.15 / 52) / (307.15 / 34), rel=0.001)
    if heats_kw[-1] > 9:
        assert unit.cop(0, flows_c) == pytest.approx(cops, rel=0.01)


@pytest.mark.parametrize("kind", ["Brine/Water", "Water/Water", "Outdoor Air/Water"])
def test_real_units_cops_at_w52_from_their_low_temperature_sheets_are_as_good_as_carnots(kind):
    sheets, errors = certificates(kind), []
    for sheet in sheets:
        (source_c, cool_c, _, cool_cop), (_, hot_c, _, hot_cop) = sheet[:2]
        scaled = cool_cop * carnot_cop(source_c, hot_c) / carnot_cop(source_c, cool_c)
        with suppress(ValidationError):
            errors.append(
                np.array([pump(sheet[::2].tolist()).cop(source_c, hot_c), scaled]) / hot_cop
            )
    assert len(errors) > 0.95 * len(sheets)
    ours, carnots = np.quantile(np.abs(np.array(errors) - 1), [0.5, 0.9], axis=0).T
    assert ours == pytest.approx(carnots, abs=0.002)


@pytest.mark.parametrize(
    ("source", "kind"), [("air", "Outdoor Air/Water"), ("ground", "Brine/Water")]
)
def test_the_default_unit_has_the_cops_of_certified_units_at_their_loads(source, kind):
    sheets, unit = certificates(kind), HeatPump(source=source)
    sheets = sheets[sheets[:, 6, 2] < 0.8 * sheets[:, 0, 2]]  # those that modulate, as it does
    if source == "ground":  # B0/W30 is certified twice, and the default matches only the first
        sheets = sheets[:, :-1]
    source_c, sink_c = sheets[0, :, :2].T
    share = np.median(sheets[..., 2] / sheets[:, :1, 2], axis=0)
    heat_kw = share * unit.capacity_kw(source_c[0], sink_c[0])
    cops = heat_kw / unit.power_kw(source_c, sink_c, heat_kw)
    low, high = np.quantile(sheets[..., 3], [0.1, 0.9], axis=0)
    assert ((low < cops) & (cops < high)).all()


def test_a_dip_from_defrosting_is_no_part_load():
    unit = pump([(-7, 35, 8.0, 2.9), (2, 35, 7.3, 3.4), (7, 35, 10.0, 4.6), (7, 55, 8.5, 2.9)])
    assert unit.capacity_kw(2, 35) == pytest.approx(7.3)
    assert notices(unit) == ""


def test_a_stated_load_overrules_the_inference():
    rows = [(-7, 35, 8.0, 2.9), (7, 35, 6.0, 4.6)]
    assert pump(rows).capacity_kw(7, 35) > 8
    assert pump([rows[0], (*rows[1], "full")]).capacity_kw(7, 35) == pytest.approx(6)
    stated = pump([(-7, 35, 8.0, 2.9), (7, 35, 8.2, 4.6, "part")])
    assert stated.capacity_kw(7, 35) == pytest.approx(8 * 1.21)
    assert "taken as part loads" not in notices(stated)


@pytest.mark.parametrize("gain", [0.3, -0.2])
def test_several_loads_at_the_same_temperatures_give_the_units_own_gain(gain):
    rows = [
        (source_c, 35, load * heat_kw, cop / (1 - gain * (1 - load)))
        for source_c, heat_kw, cop in [(-7, 8, 2.6), (7, 11, 4.0)]
        for load in (0.3, 0.6, 1)
    ]
    unit = pump(rows)
    assert unit.part_load_values.gain == pytest.approx(gain)
    assert unit.cop(7, 35, 0.3) == pytest.approx(rows[3][3], rel=0.005)
    assert unit.capacity_kw(7, 35) == pytest.approx(11)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(-7, 35, 76, 2.9), (2, 35, 9.4, 3.5), (7, 35, 10.4, 4.3)], "76 kW .* decimal point"),
        ([(-7, 35, 7.6, 2.9), (2, 35, 30, 3.5), (7, 35, 31, 4.3)], "cannot both be"),
        ([(7, 35, 8, 1.05)], "may be the electric input"),
        ([(-7, 35, 8, 2.9, "part"), (7, 35, 4, 5, "part")], "capacity is unknown"),
        ([(-7, 35, 8, 2.9), (2, 35, 0.1, 3.5), (7, 35, 9, 4.3)], "0.1 kW .* too little"),
        ([(t, 35, 9, 1.4 if t == 2 else 4.2) for t in (-2, 0, 2, 4, 7)], "COP of the point"),
    ],
)
def test_a_sheet_that_contradicts_itself_is_refused_with_the_point(rows, message):
    with pytest.raises(ValidationError, match=message):
        pump(rows)


def test_a_cop_that_falls_in_warmer_air_is_pointed_out():
    assert "falls as the source gets warmer" in notices(pump([(-7, 35, 8, 2.6), (10, 35, 9, 2.2)]))


def test_any_sheet_is_refused_or_gives_a_plausible_map():
    random, accepted = np.random.default_rng(0), 0
    for _ in range(400):
        count = random.integers(1, 8)
        source_c = random.choice([-15, -10, -7, 2, 7, 12], count)
        sink_c = random.choice([24, 27, 30, 34, 35, 42, 52, 55], count)
        heat_kw = 9 * (1 + 0.02 * source_c) * random.choice([1, 1, 0.6, 0.35], count)
        cop = 0.5 * (sink_c + 273) / (sink_c - source_c + 10) * random.uniform(0.8, 1.2, count)
        try:
            unit = pump(np.column_stack([source_c, sink_c, heat_kw, cop]).tolist())
        except ValidationError:
            continue
        accepted += 1
        capacity_kw, cops = unit.capacity_kw(SOURCES_C, SINKS_C), unit.cop(SOURCES_C, SINKS_C)
        assert 0.15 * heat_kw.min() < capacity_kw.min() <= capacity_kw.max() < 2.2 * heat_kw.max()
        assert 1 <= cops.min() <= cops.max() < 15
        assert (np.diff(cops, axis=0) <= 1e-9).all()
    assert accepted > 300
