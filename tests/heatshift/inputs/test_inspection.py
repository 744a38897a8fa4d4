import pytest

from heatshift.inputs.inspection import inspect_file
from heatshift.io.options import ReadOptions

from data_files import CLEAN


@pytest.mark.parametrize("name", ["price_per_mwh", "price_dkk_mwh"])
def test_prices_keep_their_currency_or_lack_of_one_without_a_notice(tmp_path, name):
    (path := tmp_path / "p.csv").write_text(CLEAN.replace("price_eur_mwh", name))
    found = inspect_file(path, ReadOptions())
    assert (found.notices, found.csv().splitlines()[0]) == ([], f"time,{name}")
