"""`heatshift setup`: from Home Assistant's address to the files that `heatshift run` needs."""

import json
import os
import shlex
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from heatshift.cli import daemon as d
from heatshift.cli import options as o
from heatshift.cli.questions import Questions
from heatshift.cli.run import HOUSE_FILE, SET_UP_ENTRIES, UNIT_FILE
from heatshift.errors import HeatshiftError, need_extra

if TYPE_CHECKING:
    import pandas as pd

    from heatshift.scenario.model import Scenario
    from plant_link.bridge.entities import EntityTransport
    from plant_link.bridge.profile import DeviceProfile, HomeAssistant

_LOG_DAYS = 42
_SAFEGUARD = (
    "whether it may add a timer and an automation to Home Assistant, which hand the unit back if "
    "heatshift falls silent"
)
_OPTIONAL_ROLES = ("flow", "hot_water", "heat")
_CONTROLS = ("curve_offset", "room", "temperature")


def setup(
    url: Annotated[str | None, Option("--url", metavar="URL", help="Home Assistant's.")] = None,
    token_file: Annotated[Path | None, o.value("FILE", "A long-lived access token.")] = None,
    out: Annotated[Path, o.value("DIR", "Where the files go.")] = Path("heatshift-home"),
    room: Annotated[str | None, o.value("ENTITY", "The room's temperature.")] = None,
    outdoor: Annotated[str | None, o.value("ENTITY", "The outdoor temperature.")] = None,
    flow: Annotated[str | None, o.value("ENTITY|none", "The flow temperature.")] = None,
    hot_water: Annotated[str | None, o.value("ENTITY|none", "The hot water's.")] = None,
    electricity: Annotated[str | None, o.value("ENTITY", "The heat pump's meter or power.")] = None,
    heat: Annotated[str | None, o.value("ENTITY|none", "Its heat meter or output.")] = None,
    control: Annotated[str | None, o.value("ENTITY", "The setting to change.")] = None,
    interface: Annotated[str | None, o.value("|".join(_CONTROLS), "What that is.")] = None,
    heat_pump: Annotated[str | None, o.value("MODEL|none", "As `heat-pumps` lists it.")] = None,
    buffer_l: Annotated[str | None, o.value("LITRES", "The buffer tank; 0 for none.")] = None,
    hot_water_l: Annotated[str | None, o.value("LITRES", "The hot-water tank.")] = None,
    price: Annotated[str | None, o.value("ENTITY|spot|N", "N is a fixed price a kWh.")] = None,
    all_in: Annotated[str | None, o.value("yes|no", "Whether its prices include all.")] = None,
    fee: Annotated[str | None, o.value("N", "Fees a kWh on the spot price, before VAT.")] = None,
    vat_pct: Annotated[str | None, o.value("N", "The VAT on both.")] = None,
    weather: Annotated[str | None, o.value("ENTITY", "A forecast. Default: Open-Meteo's.")] = None,
    safeguard: Annotated[
        str | None, o.value("yes|no", "Add the automation that hands back.")
    ] = None,
    simulated_days: Annotated[
        int, Option(metavar="N", min=0, max=365, help="0 for no simulation.")
    ] = 365,
    settings: o.Settings = None,
    force: Annotated[
        bool, Option("--force", help="Replace the files of an earlier set-up.")
    ] = False,
    as_json: o.Json = False,
) -> None:
    """Set heatshift up from Home Assistant. It asks only what it cannot find."""
    questions, out = Questions(dict(locals())), out.expanduser().resolve()
    need_extra("bridge", "websockets")
    from heatshift.cli import terminal
    from heatshift.io.atomic_write import check_writable, write_files
    from heatshift.io.device_profiles import load_profile
    from heatshift.onboarding.recorded import recorded_log
    from plant_link.bridge.entities import EntityTransport
    from plant_link.private_files import make_folder_private

    if (out / HOUSE_FILE).exists() and not force:
        raise HeatshiftError(f"{out} has a set-up; choose another --out, or add --force")
    check_writable(out)
    with d.running():
        login = _login(questions, out)
        with closing(EntityTransport(login)) as link:
            config = (client := link.client).request("get_config")
            entities = {s["entity_id"]: s["attributes"] for s in client.request("get_states")}
            sections, accepts = _entities(questions, entities)
            connection = {"home_assistant": {"url": login.url, "token_file": login.token_file}}
            profile = link.with_limits(load_profile(None, connection | sections))
            for point in profile.read.values():
                link.read(point)
            scenario = _scenario(questions, config, entities, profile, accepts)
            if questions.agrees("safeguard", _SAFEGUARD):
                sections["write"]["timer"] = _safeguard(link, profile)
            else:
                questions.warnings.append("If heatshift dies, the unit keeps its last setting.")
            has_records = {"recorder", "history"} <= set(config.get("components", ()))
            log = recorded_log(client, link, profile.read, _LOG_DAYS) if has_records else None
    scenario, text, found = _identified(scenario, log, questions.warnings)
    write_files(out, {HOUSE_FILE: text, UNIT_FILE: _profile_toml(login, sections)})
    make_folder_private(out, SET_UP_ENTRIES)
    found += _simulated(scenario, simulated_days) if found and simulated_days else []
    command = f"heatshift run {shlex.quote(str(out))}"
    terminal.print_messages(questions.warnings, [*questions.taken, *found], stderr=as_json)
    d.announce(
        as_json,
        {"folder": str(out), "command": command, "found": found, "warnings": questions.warnings},
        f"Wrote {out}. To observe your heat pump, run: {command}\n"
        "Once its page looks right, add --control to that command.",
    )


def _safeguard(link: "EntityTransport", profile: "DeviceProfile") -> dict[str, Any]:
    """Add the timer and the first automation, and return the timer's entry in the profile."""
    from heatshift.io.device_profiles import blueprint
    from plant_link.bridge import safeguard
    from plant_link.bridge.profile import TIMER
    from plant_link.bridge.transport import DeviceError

    (output,), client = profile.write.values(), link.client
    if (normal := link.read_back(output)) is None:
        raise HeatshiftError(f"{output.entity} has no value to go back to; set it first")
    try:
        timer, entity = safeguard.add_timer(client, "heatshift watchdog"), str(output.entity)
        # The bridge keeps one that exists up to date, and the present value may be heatshift's.
        if not safeguard.automation_state(client, entity):
            automations = safeguard.Safeguard(profile.home_assistant, timer, blueprint())
            automations.install(client, entity, str(link.as_held(output, normal)))
    except DeviceError as error:
        raise HeatshiftError(f"{error}; {safeguard.REMEDY}") from None
    return {"entity": timer, **TIMER}


def _login(questions: Questions, out: Path) -> "HomeAssistant":
    """The address and the token's file. A token that was typed goes into a private one."""
    from heatshift.io.device_profiles import load_profile
    from plant_link.private_files import write_private

    url = questions.ask("url", "Home Assistant's address, like http://homeassistant.local:8123")
    login = load_profile(None, {"home_assistant": {"url": url}}).home_assistant
    if file := questions.given["token_file"]:
        return login.model_copy(update={"token_file": file.expanduser().resolve()})
    what = "a long-lived access token, from your profile's Security tab"
    token = os.environ.get(login.token_env) or questions.ask("token_file", what, secret=True)
    out.mkdir(parents=True, exist_ok=True)
    write_private(file := out / "token", f"{token}\n")
    return login.model_copy(update={"token_file": file})


def _entities(questions: Questions, entities: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """The sections [read] and [write] of the profile, and the interface."""
    from building.onboard_control import INTERFACE_FIELDS
    from heatshift.onboarding import survey

    chosen: dict[str, str] = {}
    for name, role in survey.ROLES.items():
        likely, is_optional = survey.candidates(role, entities), name in _OPTIONAL_ROLES
        likely = likely or ["none"] * is_optional
        entity = questions.ask(name, role.question + ", or none" * is_optional, likely).lower()
        if entity not in entities and not (is_optional and entity == "none"):
            raise HeatshiftError(f"Home Assistant has no entity {entity[:80]} for {role.question}")
        chosen |= {name: entity} if entity != "none" else {}
    output = chosen.pop("control")
    evident = survey.interface_of(output, entities[output])
    accepts = questions.ask(
        "interface", f"what {output} sets", [evident] if evident else [*_CONTROLS]
    )
    if not (fields := [f for name, f in INTERFACE_FIELDS.items() if name == accepts in _CONTROLS]):
        raise HeatshiftError(f"--interface {accepts[:40]}: choose from {', '.join(_CONTROLS)}")
    read = {survey.reading_of(name, entities[e]): {"entity": e} for name, e in chosen.items()}
    return {"read": read, "write": {fields[0][0]: {"entity": output}}}, accepts


def _scenario(
    questions: Questions,
    config: dict[str, Any],
    entities: dict[str, Any],
    profile: "DeviceProfile",
    accepts: str,
) -> "Scenario":
    from heatshift.scenario.loading import load_scenario

    keys = {
        "name": config.get("location_name") or "My home",
        "site.latitude_deg": config["latitude"],
        "site.longitude_deg": config["longitude"],
        "site.timezone": config["time_zone"],
        "site.country": config.get("country") or "",
        "tariff.currency": config["currency"],
        "unit.accepts": accepts,
        "unit.takes": profile.takes,
        "unit.heat_meter": bool({"heat_kw", "heat_meter_kwh"} & profile.read.keys()),
        "service.home_assistant_url": profile.home_assistant.url,
        "service.token_file": str(profile.home_assistant.token_file),
        "service.weather_entity": questions.given["weather"],
    }
    if (model := questions.ask("heat_pump", "your heat pump's make and model, or none")) != "none":
        keys["heat_pump.model"] = model
    else:
        questions.warnings.append("The heat pump is assumed to be an air-source one of about 9 kW.")
    keys["tank.volume_l"] = questions.number("buffer_l", "the buffer tank's litres, or 0")
    if "hot_water_temp_c" in profile.read:
        keys["hot_water.volume_l"] = questions.number("hot_water_l", "the hot-water tank's litres")
    found = load_scenario(None, keys | _tariff(questions, entities))
    return o.scenario_from({"scenario": found, "settings": questions.given["settings"]})


def _tariff(questions: Questions, entities: dict[str, Any]) -> dict[str, Any]:
    from heatshift.onboarding.survey import price_candidates
    from plant_link.bridge.transport import number_in

    what = "an entity with your prices, spot, or your fixed price for a kWh"
    price = questions.ask("price", what, price_candidates(entities)).lower()
    if (per_kwh := number_in(price)) is not None:
        return {"tariff.kind": "fixed", "tariff.price_per_kwh": per_kwh}
    keys: dict[str, Any] = {}
    if price != "spot":
        if price not in entities:
            raise HeatshiftError(f"Home Assistant has no entity {price[:80]}; give {what}")
        is_all_in = questions.agrees("all_in", f"whether {price} includes all fees and tax")
        keys = {"service.price_entities": [price], "data.all_in": is_all_in}
    if not keys.get("data.all_in"):
        keys["tariff.fee_per_kwh"] = questions.number("fee", "the fees on each kWh, before VAT")
        keys["tariff.vat_pct"] = questions.number("vat_pct", "the VAT, in per cent")
    return keys


def _identified(
    scenario: "Scenario", log: "pd.DataFrame | None", warnings: list[str]
) -> tuple["Scenario", str, list[str]]:
    """The scenario with the fitted house, its file, and the fit in words: none if there is none."""
    from heatshift.identification.report import IdentificationResult
    from heatshift.scenario.writing import short_toml
    from heatshift.studies.api import identify

    try:
        if log is None or log.empty:
            raise HeatshiftError("Home Assistant has no history of all these entities")
        result = identify(log, scenario)
        if not result.results.get("is_good_enough", True):
            raise HeatshiftError(result.verdict[0].partition(": ")[2].removesuffix("."))
    except HeatshiftError as error:
        warnings.append(
            f"The house cannot be identified yet: {error}. heatshift will only observe until it "
            "has learnt the house from its own records, which takes about a week of heating."
        )
        return scenario, short_toml(scenario), []
    assert isinstance(result, IdentificationResult)
    warnings += result.warnings
    loss = result.table.loc["heat_loss_w_k"]
    days = (log.index[-1] - log.index[0]).total_seconds() / 86_400
    found = (
        f"By {days:.0f} days of history, the house loses {loss['value']:.0f} W/K "
        f"({loss['low']:.0f} to {loss['high']:.0f})."
    )
    return result.scenario, result.scenario_text(), [found]


def _simulated(scenario: "Scenario", days: int) -> list[str]:
    """What the built-in year would save in this house, in words."""
    from heatshift.api import simulate
    from heatshift.cli import terminal
    from heatshift.scenario.loading import load_scenario

    is_fixed = scenario.tariff.kind == "fixed"
    sections = ["site", "data", "service", *["tariff"] * (not is_fixed)]
    changes: dict[str, Any] = {name: {} for name in sections}
    with terminal.working() as progress:
        run = simulate(load_scenario(scenario, changes), days=days, progress=progress)
    tuned, alone = run.saving_pct or 0.0, run.left_alone_saving_pct or 0.0

    def against(pct: float) -> str:
        return f"saves {pct:.0f} %" if pct >= 0.5 else "saves nothing"

    return [
        f"In {days} simulated days, heatshift {against(tuned)} against the best possible heating "
        f"curve, and {against(alone)} against one that is set high. That is in Frankfurt's weather"
        f"{'' if is_fixed else ', on made-up German prices'}. A trial measures your own saving."
    ]


def _profile_toml(login: "HomeAssistant", sections: dict[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {text(item)}" for key, item in value.items()) + " }"
        return json.dumps(value, ensure_ascii=False)

    connection = {"url": login.url, "token_file": str(login.token_file)}
    whole = {"home_assistant": connection | {"safeguard": "timer" in sections["write"]}, **sections}
    lines = ["# A device profile. docs/bridges.md describes its keys.", "version = 1"]
    for name, entries in whole.items():
        lines += ["", f"[{name}]", *(f"{key} = {text(value)}" for key, value in entries.items())]
    return "\n".join(lines) + "\n"
