import pytest

from plant_link.fmu.units import conversion


@pytest.mark.parametrize(
    ("field", "arguments", "in_model", "in_protocol"),
    [
        ("zone_temp_c", ("K",), 293.15, 20),
        ("zone_temp_c", ("°F",), 68, 20),
        ("zone_temp_c", ("degF", 0.1, 8), 600, 20),
        ("curve_offset_k", ("K",), 3, 3),
        ("curve_offset_k", ("degF",), 9, 5),
        ("hp_heat_kw", ("W", -1), -2500, 2.5),
        ("heat_meter_kwh", ("J",), 7.2e6, 2),
        ("compressor_on_s", ("h",), 0.5, 1800),
        ("room_influence", ("%", 0.1), 30, 3),
    ],
)
def test_conversions_in_both_directions(field, arguments, in_model, in_protocol):
    found = conversion(field, *arguments)
    assert found.linear.to_ours(in_model) == pytest.approx(in_protocol)
    assert found.linear.from_ours(in_protocol) == pytest.approx(in_model)
    assert not found.is_rate
