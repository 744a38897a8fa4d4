import pandas as pd
import pytest

from heatshift import HeatshiftError, simulate

from data_files import prices
from support import winter, write_csv


def test_a_day_in_any_unit_gives_the_same_plan_and_a_wrong_unit_is_named(tmp_path):
    per_mwh = winter(1)["price_eur_mwh"].round(1) + 20
    columns = {"EUR/MWh": per_mwh, "ct/kWh": per_mwh / 10, "€/kWh": per_mwh / 1000}
    path = write_csv(pd.DataFrame(columns).round(4).add_prefix("Price in "), tmp_path / "p.csv")
    first, *others = (
        simulate(prices=path, settings={"data.column": unit}, baseline=False).trace
        for unit in columns
    )
    assert all(first.equals(other) for other in others)
    with pytest.raises(HeatshiftError, match=r"look like EUR/MWh.*--set data.unit=EUR/MWh"):
        prices(path, column="MWh", unit="€/kWh")
    with pytest.raises(HeatshiftError, match="look like EUR/kWh"):
        prices(path, column="€/kWh", unit="EUR/MWh")
