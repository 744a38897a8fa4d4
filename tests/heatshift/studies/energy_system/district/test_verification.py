"""The independent check of a schedule."""

import pytest

from heatshift.studies.energy_system.district.study import DispatchJob
from heatshift.studies.energy_system.district.verification import violations

from energy_system_cases import two_boilers


@pytest.mark.parametrize(
    ("part", "name", "change", "message"),
    [
        ("heat_mw", "dear", 0.1, "does not balance"),
        ("heat_mw", "cheap", 9, "cheap is outside"),
        ("is_on", "cheap", -1, "cheap is outside"),
        ("heat_mw", "river", -1, "river gives less than it must"),
        ("store", "level_mwh", 1, "does not follow"),
        ("store", "loading_mw", 200, "store is outside"),
        ("store", "level_mwh", 1, "not empty"),
        ("is_on", "dear", 1, "it costs"),
    ],
)
def test_each_kind_of_violation_is_found(part, name, change, message):
    case = two_boilers(
        [9, 9], store={"loss_pct_per_h": 1}, mode="inflexible", **{"units.dear.start_cost": 5}
    )
    found = DispatchJob(case)()
    found["hourly"][part][name][1] += change
    assert any(message in text for text in violations(case, cost=found["cost"], **found["hourly"]))
