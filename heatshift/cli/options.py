"""The options that commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from heatshift.scenario.model import Scenario

ScenarioName = Annotated[
    str | None,
    Argument(
        metavar="[SCENARIO]",
        help="A scenario file, or a preset such as efficient-house. Default: standard-house.",
    ),
]
Prices = Annotated[
    list[Path] | None, Option(metavar="FILE", help="Prices, as downloaded; repeatable.")
]
Weather = Annotated[list[Path] | None, Option(metavar="FILE", help="Weather; repeatable.")]
Inputs = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="Further inputs of the price forecast, such as load; repeatable."),
]
Start = Annotated[str | None, Option(metavar="DATE", help="A local date or an ISO time.")]
Days = Annotated[int | None, Option(metavar="N", help="How many days to run.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the scenario; repeatable."),
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write the results and a page there.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Foresight = Annotated[
    str | None, Option(metavar="forecast|perfect", help="What the controller knows of the future.")
]
PlantModel = Annotated[
    str | None, Option(metavar="detailed|matched", help="Which plant is simulated.")
]
PlantAddress = Annotated[
    str | None, Option("--plant", metavar="ADDRESS", help="Use a plant that is already running.")
]
Strategy = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="economic, curve, left-alone, bound, sc-mpc, tc-mpc, t-lift, least-electricity, "
        "least-price or price-threshold.",
    ),
]
NoBaseline = Annotated[
    bool, Option("--no-baseline", help="Skip the tuned curve and the unit left alone.")
]
Stamps = Annotated[
    str | None,
    Option(
        metavar="start|end|change",
        help="Whether a stamp starts or ends its interval, or marks a change.",
    ),
]
StepMinutes = Annotated[int | None, Option(metavar="60|30|15", help="The control step.")]


def settings_from(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario's keys that a command's arguments set: `--set`, then the other options."""
    from heatshift.scenario.loading import ARGUMENT_KEYS, given_keys, parse_settings

    given = {key: arguments.get(option) for option, key in ARGUMENT_KEYS.items()}
    return parse_settings(arguments["settings"] or []) | given_keys(given)


def scenario_from(arguments: Mapping[str, Any]) -> "Scenario":
    """The scenario that a command's arguments describe."""
    from heatshift.scenario.loading import load_scenario

    return load_scenario(arguments["scenario"], settings_from(arguments))


def value(metavar: str, text: str) -> object:
    """Declare an option that takes a value, with its placeholder and its help."""
    return Option(metavar=metavar, help=text)
