"""A program that was written against a release keeps working."""

import pytest
from release import interface
from release.harness import HERE, read_json, unpacked
from release.interface import breaks

RELEASES = {path.parent.name: read_json(path) for path in sorted(HERE.glob("*/interface.json"))}
SLOW = ("demo", "identify", "sensitivity", "study value", "sweep")
each_release = pytest.mark.parametrize("release", RELEASES)


@each_release
def test_exported_names_keep_their_members_and_take_the_same_calls(release):
    recorded = RELEASES[release]["python"]
    exported = [name for name in recorded if name.count(".") == 1]
    assert breaks(recorded, interface.python_names(exported)) == []


@each_release
def test_commands_keep_their_arguments_flags_and_defaults(release):
    assert breaks(RELEASES[release]["commands"], interface.commands()) == []


@each_release
def test_scenario_keys_keep_their_defaults_and_choices(release):
    assert breaks(RELEASES[release]["scenario"], interface.scenario_keys()) == []


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, marks=[pytest.mark.long] * (name in SLOW))
        for release, parts in RELEASES.items()
        for name in parts["outputs"]
    ],
)
def test_output_keeps_its_keys_columns_routes_and_topics(release, name, tmp_path):
    current = interface.OUTPUTS[name](unpacked(HERE / release, tmp_path))
    assert breaks(RELEASES[release]["outputs"][name], current) == []


def signature(function):
    return {"run": {"arguments": interface.arguments_of(function)}}


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (lambda house, *, plant=None: 0, "run argument days is gone"),
        (lambda house, *, days=1, plant=None: 0, "run argument days has moved"),
        (lambda house, seed=0, days=1, *, plant=None: 0, "run argument days has moved"),
        (lambda house, days=2, *, plant=None: 0, "run argument days default was 1, and is 2"),
        (lambda house, days=1, *, plant: 0, "run argument plant default is gone"),
        (lambda house, days=1, *, plant=None, seed: 0, "run needs the new argument seed"),
        (lambda house, /, days=1, *, plant=None: 0, "run argument house is now positional_only"),
    ],
)
def test_a_change_that_breaks_a_call_is_found(changed, message):
    released = signature(lambda house, days=1, *, plant=None: 0)
    assert breaks(released, signature(changed)) == [message]


def test_new_optional_arguments_and_new_keys_break_nothing():
    released = signature(lambda house, *, days=1: 0) | {"json": ["cost"]}
    current = signature(lambda house=None, days=1, seed=0: 0) | {"json": ["spf", "cost"], "new": {}}
    assert breaks(released, current) == []


def test_a_lost_name_or_key_is_found():
    released = {"Run.curve": {}, "json": ["cost", "spf"]}
    assert breaks(released, {"json": ["cost"]}) == ["Run.curve is gone", "json spf is gone"]
