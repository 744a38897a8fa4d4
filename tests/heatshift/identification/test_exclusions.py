from datetime import date

import numpy as np
import pytest

from building.identification.dataset import Dataset
from heatshift import HeatshiftError
from heatshift.identification.exclusions import excluded_steps, parse_exclusion

from support import BERLIN, START_S

ZEROS = np.zeros(48)
MONDAY_AND_TUESDAY = Dataset(
    start_s=START_S, step_s=3600, zone_temp_c=ZEROS, outdoor_temp_c=ZEROS, heat_kw=ZEROS
)


@pytest.mark.parametrize(
    ("given", "utc_hours"),
    [
        ("17:00-19:00", [16, 17, 40, 41]),
        ("17-18:30 tue", [40, 41]),
        ("23:00-02:00", [0, 22, 23, 24, 46, 47]),
        ("2023-01-03", range(23, 47)),
        ("2023-01-02T18:30/2023-01-02 20:00", [17, 18]),
        ("2023-01-03T20:00Z..2023-01-04", range(44, 48)),
        ((date(2023, 1, 1), "02.01.2023"), range(23)),
    ],
)
def test_windows_and_spans_are_in_local_time(given, utc_hours):
    steps = excluded_steps([parse_exclusion(given, BERLIN)], MONDAY_AND_TUESDAY, BERLIN)
    assert np.flatnonzero(steps).tolist() == list(utc_hours)


@pytest.mark.parametrize(
    "given", ["evenings", "", "25:00-26:00", "2023-01-03/2023-01-01", "2023-01-03T10:00", 5]
)
def test_anything_else_is_refused_with_a_remedy(given):
    with pytest.raises(HeatshiftError, match=r"--exclude .*: give "):
        parse_exclusion(given, BERLIN)
