"""Test points recovered from hplib's fits, and maps from true points, against the Keymark data."""

import numpy as np
import pandas as pd
import pytest

from building import HeatPump
from heatshift import HeatshiftError
from heatshift.io import keymark
from heatshift.io.keymark import REFERENCE, keymark_units

from support import real_file


@pytest.fixture(scope="module")
def certified():
    """Each model's eight points, as rows of source, sink, heat and COP."""
    table = pd.read_csv(real_file("heat_pumps_keymark.csv"))
    table = table.sort_values(["T_amb [°C]", "T_out [°C]"])
    values = table[["T_in [°C]", "T_out [°C]", "P_th [W]", "COP"]].to_numpy() / [1, 1, 1000, 1]
    groups = table.groupby(["Type", "Model"]).indices.items()
    return {(kind, " ".join(model.split())): values[rows] for (kind, model), rows in groups}


@pytest.mark.parametrize(
    ("source", "is_on_off"),
    [("air", False), ("air", True), ("brine", False), ("brine", True), ("water", True)],
)
def test_reconstructed_points_are_near_the_certified_ones(certified, source, is_on_off):
    by_model = {model: sheet for (_, model), sheet in certified.items()}
    units = {
        unit.fits: unit
        for unit in keymark_units()
        if (unit.fits.source, unit.fits.is_on_off) == (source, is_on_off)
    }.values()
    found = np.array([[point[:4] for point in unit.points] for unit in units])
    true = np.array([by_model[unit.model] for unit in units])
    assert (found[..., :2] == true[..., :2]).all()
    error = np.abs(found[..., 2:] / true[..., 2:] - 1)
    assert error[:, REFERENCE].max() < 0.005
    heat_error, cop_error = np.median(np.delete(error, REFERENCE, axis=1), axis=(0, 1))
    assert heat_error < 0.05
    assert cop_error < 0.035


def test_every_air_sheet_loads_from_its_low_temperature_points_and_predicts_the_others(certified):
    sheets = {
        sheet[::2].tobytes(): sheet
        for (kind, _), sheet in certified.items()
        if kind == "Outdoor Air/Water"
    }
    assert len(sheets) > 380
    errors, source_c = [], np.array([-7.0, 2.0, 7.0, 12.0])
    for sheet in sheets.values():
        low, medium = sheet[::2], sheet[1::2]
        keys = ("source_c", "sink_c", "heat_kw", "cop")
        pump = HeatPump(points=[dict(zip(keys, point, strict=True)) for point in low.tolist()])
        for sink_c in (30.0, 55.0):
            capacity_kw = pump.capacity_kw(source_c, sink_c)
            assert (capacity_kw > 0.6 * low[0, 2]).all()
            assert (capacity_kw < 1.6 * low[:, 2].max()).all()
        cool, hot = pump.cop(source_c, 35.0), pump.cop(source_c, 55.0)
        assert ((hot > 1.1) & (hot < cool) & (cool < 10)).all()
        errors.append(pump.cop(medium[:, 0], medium[:, 1]) / medium[:, 3] - 1)
    assert np.median(np.abs(errors)) < 0.08


def test_without_hplib_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(keymark, "find_spec", lambda name: None)
    with pytest.raises(HeatshiftError, match="pip install hplib"):
        keymark_units.__wrapped__()
