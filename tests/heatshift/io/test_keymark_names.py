"""Heat pumps' names, as owners type them."""

import pytest

from heatshift.io.keymark_names import entries, find_entry


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("Vaillant aroTHERM plus VWL 75/6", "Vaillant VWL 75/6 A 230V"),
        ("Daikin Altherma 3 R ERGA06DV", "Daikin ERGA06DV / EHBH08D6V"),
        ("Mitsubishi Ecodan PUZ-WM85VAA", "Mitsubishi PUZ-WM85VAA(-BS)"),
        ("puzwm85vaa", "Mitsubishi PUZ-WM85VAA(-BS)"),
        ("Panasonic Aquarea WH-MDC07J3E5", "Panasonic WH-MDC07J3E5"),
        ("Nibe F1245-6", "Nibe F1245-6 3x400"),
        ("  NIBE  f 1245 6 heat pump", "Nibe F1245-6 3x400"),
        ("vitocal 200-s D08", "Viessmann Vitocal 200-S AWB-E-M 201.D08"),
        ("Stiebel-Eltron WPL 17 ICS", "Stiebel Eltron WPL 17 ICS classic"),
        ("Bosch Compress 7000i AW 9", "Bosch CS7000iAW 9 IRB"),
        ("LG Therma V HM091M", "LG HM091M U43"),
        ("Samsung EHS Mono AE080RXYDEG", "Samsung AE080RXYDEG/EU & AE200RNWMEG/EU"),
        ("Wolf CHA 7 Wärmepumpe", "WOLF CHA-07/400V"),
        ("Alfea Extensa AI 8 R32", "Atlantic Alféa Extensa A.I. 8 R32"),
    ],
)
def test_a_name_finds_its_unit(typed, name):
    assert find_entry(typed).name == name


@pytest.mark.parametrize(
    ("typed", "listed"),
    [
        ("Daikin Altherma 3 ERGA06", ["ERGA06DV /", "ERGA06EVA /"]),
        ("Viessmann Vitocal 200-S", ["201.D04", "201.D16", "and 1 more"]),
        ("Stiebel WPL 17", ["WPL 17 ACS", "WPL 17 ICS", "WPL 17 IKCS"]),
        ("Nibe F1245-8", ["F1245-8 1x230", "F1245-8 3x400"]),
    ],
)
def test_a_name_of_units_with_different_data_lists_them(typed, listed):
    with pytest.raises(ValueError, match="different data") as raised:
        find_entry(typed)
    assert all(name in str(raised.value) for name in listed)


@pytest.mark.parametrize(
    ("typed", "near"),
    [
        ("Nibe F1245-7", "Nibe F1245-6"),
        ("Nibe F1245-1", "Nibe F1245-10"),
        ("Nibe F1255-6", "Nibe F1245-6"),
        ("Daikin VWL 75/6", "Vaillant VWL 75/6"),
        ("Mitsubishi PUZ-WM8VAA", "PUZ-WM85VAA"),
        ("Vitocal 111-A 12", "Vitocal 111-S"),
        ("Stiebel WPL 15 Trend", "WPL 15 A"),
        ("Vitocall 200-S D08", "201.D08"),
        ("(.*[", "heatshift heat-pumps"),
    ],
)
def test_another_size_type_or_maker_is_offered_but_never_taken(typed, near):
    with pytest.raises(ValueError, match="is not in the Heat Pump Keymark data") as raised:
        find_entry(typed)
    assert near in str(raised.value)


def test_every_listed_name_is_unique_and_finds_itself():
    assert len({entry.name for entry in entries()}) == len(entries()) > 3000
    assert all(find_entry(entry.name) == entry for entry in entries()[::25])
