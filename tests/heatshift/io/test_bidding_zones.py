import pytest

from heatshift.io.bidding_zones import ZONES


@pytest.mark.parametrize("eic", [zone.eic for zone in ZONES.values()])
def test_each_zones_code_has_the_right_check_character(eic):
    alphabet = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
    weighted = sum((16 - place) * alphabet.index(sign) for place, sign in enumerate(eic[:15]))
    assert eic[15:] == alphabet[36 - (weighted - 1) % 37]
