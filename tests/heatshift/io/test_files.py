import pytest

from heatshift import HeatshiftError, load_scenario
from heatshift.inputs.loading import load_inputs

from data_files import CLEAN, weather
from support import a44, real_prices, winter, write_csv


def test_real_files_have_their_published_means():
    series = real_prices("prices_de_2023.csv", "prices_de_2022.csv")
    assert 1000 * series.values.reshape(2, -1).mean(axis=1) == pytest.approx(
        [235.44, 95.18], abs=0.01
    )


def test_a_file_given_for_the_wrong_thing_or_in_the_wrong_unit_is_refused(saved, tmp_path):
    path = write_csv(winter(1).assign(temp_c=275.0), tmp_path / "w.csv")
    with pytest.raises(HeatshiftError, match=r"line 2: temp_c is 275.*data.weather_unit"):
        weather(path)
    assert weather(path, unit="K").temp_c.values == pytest.approx(1.85)
    with pytest.raises(
        HeatshiftError, match=r"holds prices \(ENTSO-E XML\), and is given as weather"
    ):
        weather(saved(a44({1: 50})))


def test_prices_with_and_without_tax_do_not_join(saved):
    later = CLEAN.replace("price", "all_in_price").replace("01-02", "01-03")
    data = {"prices": [saved(CLEAN), saved(later, name="later.csv")]}
    with pytest.raises(HeatshiftError, match="some of these prices include fees and tax"):
        load_inputs(load_scenario(None, {"data": data}))


def test_the_user_has_the_last_word_on_whether_tax_is_included(saved):
    data = {"prices": saved(CLEAN.replace("price", "price_incl_vat"))}
    assert load_inputs(load_scenario(None, {"data": data})).all_in
    assert not load_inputs(load_scenario(None, {"data": data | {"all_in": False}})).all_in
