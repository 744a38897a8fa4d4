from types import SimpleNamespace

import pytest

from building.seasonal import _BIN_HOURS, _BINS_C, scop


def test_the_bins_are_the_standards_season():
    assert _BIN_HOURS.sum() == 4910
    assert pytest.approx(2066, abs=1) == _BIN_HOURS @ (16 - _BINS_C) / 26  # its full-load hours


def test_a_constant_cop_is_the_seasons():
    pump = SimpleNamespace(
        sink="water", source="air", capacity_kw=lambda *_: 8.0, power_kw=lambda *given: given[2] / 4
    )
    assert scop(pump) == pytest.approx(4)
