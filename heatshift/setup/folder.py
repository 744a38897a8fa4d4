"""A set-up's folder: the answers so far, and the two files that they are applied to."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from heatshift.errors import HeatshiftError
from heatshift.io.atomic_write import check_writable, write_files
from heatshift.io.device_profiles import load_profile
from heatshift.io.text import read_text
from heatshift.io.toml import differences, edited
from heatshift.scenario.loading import load_scenario, validated
from heatshift.scenario.model import Scenario
from heatshift.scenario.writing import short_toml
from heatshift.service.loop.identification import states_house
from heatshift.setup import keys, prices, questions
from heatshift.setup.history import learn_from_history
from heatshift.setup.questions import QUESTIONS
from heatshift.setup.survey import Survey, connected, survey
from plant_link.bridge import safeguard
from plant_link.bridge.profile import TIMER, DeviceProfile, HomeAssistant
from plant_link.bridge.transport import DeviceError
from plant_link.private_files import make_folder_private, write_private

HOUSE_FILE, UNIT_FILE, ANSWERS_FILE = "house.toml", "unit.toml", "answers.json"
OWN_ENTRIES = (f"{HOUSE_FILE}*", f"{UNIT_FILE}*", ANSWERS_FILE, "token", "records", "bridge")
FORMAT_VERSION = 1
_NEW_PROFILE = "# A device profile. docs/bridges.md describes its keys.\nversion = 1\n"
_TARIFF_STEPS = ("prices", "tariff")


class Stored(BaseModel):
    """The content of answers.json.

    Attributes
    ----------
    applied, draft
        The answers that the files were last made of, and those that were given since.
    revision
        It rises whenever `heatshift run` must start anew.
    is_removed
        Whether heatshift has been uninstalled since the answers were applied.
    outputs
        Every entity that heatshift was ever allowed to write.
    broker
        The file that `heatshift run` last had for --mqtt.
    tariff_since
        The day on which the tariff was last changed.
    found, warnings
        What the last application had to tell.
    """

    version: int = FORMAT_VERSION
    applied: dict[str, str] = {}
    draft: dict[str, str] = {}
    revision: int = 0
    is_removed: bool = False
    outputs: list[str] = []
    broker: str = ""
    tariff_since: date = date(2000, 1, 1)
    found: list[str] = []
    warnings: list[str] = []


class Setup:
    """The set-up in a folder, which need not exist yet. Each answer is stored at once.

    `settings` are further keys of the scenario, and `home` is a recent survey, if there is one.
    """

    def __init__(
        self, folder: Path, settings: Mapping[str, Any] | None = None, home: Survey | None = None
    ):
        self.folder, self._settings, self._home = folder, dict(settings or {}), home
        try:
            self.stored = Stored.model_validate_json((folder / ANSWERS_FILE).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            self.stored = Stored()
        except (OSError, ValidationError):
            raise HeatshiftError(
                f"{folder / ANSWERS_FILE} cannot be read; check who owns it, or remove it"
            ) from None
        if self.stored.version > FORMAT_VERSION:
            raise HeatshiftError(f"{folder} was set up by a later heatshift; upgrade this one")

    @property
    def has_files(self) -> bool:
        """Whether answers have ever been applied."""
        return (self.folder / HOUSE_FILE).is_file() and (self.folder / UNIT_FILE).is_file()

    @property
    def can_run(self) -> bool:
        """Whether it is installed."""
        return self.has_files and not self.stored.is_removed

    def save(self, **changes: Any) -> None:
        """Store the state, with some of its fields changed."""
        self.stored = self.stored.model_copy(update=changes)
        check_writable(self.folder)
        self.folder.mkdir(0o700, parents=True, exist_ok=True)
        write_private(self.folder / ANSWERS_FILE, json.dumps(self.stored.model_dump(mode="json")))

    @cached_property
    def applied(self) -> dict[str, str]:
        """The answers that the files stand for. The owner's edits in them count."""
        if not self.has_files:
            return {}
        scenario, profile = load_scenario(self.folder / HOUSE_FILE), self.profile
        usual = {
            name: q.default
            for name, q in QUESTIONS.items()
            if isinstance(q.default, str) and q.default
        }
        usual |= {"heat_pump": scenario.heat_pump.model or questions.NONE}
        login = {
            "url": profile.home_assistant.url,
            "token_file": str(profile.home_assistant.token_file or ""),
        }
        del usual["reprice"]
        return usual | self.stored.applied | keys.answers_in(scenario, profile) | login

    @property
    def profile(self) -> DeviceProfile:
        """The profile, as it was applied."""
        return load_profile(self.folder / UNIT_FILE)

    @property
    def answers(self) -> dict[str, str]:
        """All answers so far. An empty one in the draft takes the applied one back."""
        return {name: text for name, text in (self.applied | self.stored.draft).items() if text}

    @property
    def login(self) -> HomeAssistant:
        """Home Assistant's address, and its token's file."""
        given = {name: self.answers.get(name) for name in ("url", "token_file")}
        return load_profile(None, {"home_assistant": given}).home_assistant

    @property
    def home(self) -> Survey:
        """What Home Assistant has. It is asked once."""
        self._home = self._home or survey(self.login)
        return self._home

    def log_in(self, url: str, token: str | Path | None) -> None:
        """Try an address with a token or its file, and keep them if they work.

        Without one, the last is used, but never for another address.
        """
        login = load_profile(None, {"home_assistant": {"url": url}}).home_assistant
        if not token and login.url != self.answers.get("url"):
            raise HeatshiftError("give a long-lived access token for that address")
        file = token if isinstance(token, Path) else Path(self.answers.get("token_file", ""))
        with tempfile.TemporaryDirectory() as folder:
            if is_typed := bool(token and isinstance(token, str)):
                write_private(file := Path(folder, "token"), f"{str(token).strip()}\n")
            self._home = survey(login.model_copy(update={"token_file": file}))
            if is_typed:
                self.save()
                write_private(self.folder / "token", file.read_text())
        kept = self.folder / "token" if is_typed else file
        self.save(draft=self.stored.draft | {"url": login.url, "token_file": str(kept)})

    def asked(self, answers: Mapping[str, str] | None = None) -> Iterator[str]:
        """The questions that apply, in their order. Each goes by the answers before it."""
        dropped: set[str] = set()
        for name, question in QUESTIONS.items():
            given = {n: text for n, text in (answers or self.answers).items() if n not in dropped}
            if question.is_asked(given, self.home):
                yield name
            else:
                dropped.add(name)

    def _valid(self, answers: Mapping[str, str]) -> dict[str, str]:
        names = "url", "token_file", *(self.asked(answers) if answers else ())
        return {name: answers[name] for name in names if name in answers}

    @property
    def unanswered(self) -> list[str]:
        """The questions that are still open."""
        return [name for name in self.asked() if name not in self.answers]

    def answer(self, name: str, text: str, insists: bool = False) -> None:
        """Check an answer and store it. A changed tariff must be confirmed again."""
        answers, draft = self.answers, dict(self.stored.draft)
        if text == answers.get(name):
            return
        draft[name] = questions.checked(name, text, self._valid(answers), self.home, insists)
        if draft[name] != answers.get(name):
            if QUESTIONS[name].step in _TARIFF_STEPS:
                draft |= {"price_is_right": ""} | ({"reprice": "no"} if self.has_files else {})
            draft |= dict.fromkeys(
                {"control": ["interface"], "price": ["all_in"]}.get(name, ()), ""
            )
        self.save(draft=draft)

    def _changed(self, rewrites: bool = False) -> tuple[dict[str, str], set[str]]:
        before, after = {} if rewrites else self._valid(self.applied), self._valid(self.answers)
        return after, {name for name in before | after if before.get(name) != after.get(name)}

    def scenario(self, rewrites: bool = False) -> Scenario:
        """The scenario by the answers so far, of which those up to the tariff are needed."""
        answers, changed = self._changed(rewrites)
        changes = keys.house_keys(answers, changed, self.home)
        if "url" in changed or "token_file" in changed:
            changes["service.home_assistant_url"] = answers["url"]
            changes["service.token_file"] = answers.get("token_file")
        if "reprice" in answers:
            is_correction = answers["reprice"] == "yes"
            changes["service.tariff_since"] = self.stored.tariff_since if is_correction else None
        if self.has_files:
            tree = load_scenario(self.folder / HOUSE_FILE).model_dump(exclude_unset=True)
        else:
            tree, changes = {}, keys.site_keys(self.home) | changes
        for section, _, key in (name.rpartition(".") for name in changes):
            (tree.get(section, {}) if section else tree).pop(key, None)
        changes = {key: value for key, value in changes.items() if value is not None}
        scenario = validated(Scenario, tree, changes | self._settings, None)
        if "price" in changed:
            is_live = scenario.service.price_entities and prices.is_real_time(
                prices.listed_prices(scenario)
            )
            if is_live or scenario.tariff.pricing == "real-time":
                pricing = {"tariff.pricing": "real-time" if is_live else "day-ahead"}
                scenario = load_scenario(scenario, pricing | self._settings)
        return scenario

    def price_now(self) -> str:
        """The price that the owner is to confirm, in words. An entity must have one."""
        scenario = self.scenario()
        try:
            return prices.price_now_text(scenario)
        except HeatshiftError as error:
            if scenario.service.price_entities:
                raise
            formula = scenario.tariff.formula()
            return f"The market's price cannot be fetched now ({error}). You pay {formula}."

    def apply(self, simulated_days: int, rewrites: bool = False) -> None:
        """Write what has changed. A house that is not known yet is fitted to its history.

        With `rewrites`, every answer is written again and the house is fitted anew. The files as
        they were are then kept, with the ending .bak.
        """
        if unanswered := self.unanswered:
            raise HeatshiftError(f"this is not answered yet: {QUESTIONS[unanswered[0]].text}")
        (answers, changed), scenario = self._changed(rewrites), self.scenario(rewrites)
        texts = {HOUSE_FILE: short_toml(Scenario()), UNIT_FILE: _NEW_PROFILE}
        before = texts[HOUSE_FILE]
        if self.has_files:
            texts = {name: read_text(self.folder / name) for name in texts}
            before = short_toml(load_scenario(self.folder / HOUSE_FILE))
        texts[UNIT_FILE] = edited(texts[UNIT_FILE], self._unit_keys(answers, changed))
        with tempfile.TemporaryDirectory(dir=self.folder) as staging, connected(self.login) as link:
            write_files(Path(staging), texts)
            profile = link.with_limits(load_profile(Path(staging, UNIT_FILE)))
            after, found, warnings = short_toml(scenario), list[str](), list[str]()
            if rewrites or not states_house(scenario):
                after, found, warnings = learn_from_history(link, profile, scenario, simulated_days)
        texts[HOUSE_FILE] = edited(texts[HOUSE_FILE], differences(before, after))
        for name in texts if rewrites else ():
            with suppress(FileNotFoundError):
                shutil.copy(self.folder / name, self.folder / f"{name}.bak")
        write_files(self.folder, texts)
        today, stored = datetime.now(scenario.site.zone).date(), self.stored
        self.save(
            applied={name: text for name, text in answers.items() if name != "reprice"},
            draft={},
            revision=stored.revision + 1,
            is_removed=False,
            outputs=sorted(
                {*stored.outputs, *(str(output.entity) for output in profile.write.values())}
            ),
            tariff_since=today if answers.get("reprice") == "no" else stored.tariff_since,
            found=found,
            warnings=warnings
            + ["If heatshift dies, the unit keeps its last setting."] * (not profile.timer),
        )
        make_folder_private(self.folder, OWN_ENTRIES)

    def _unit_keys(self, answers: Mapping[str, str], changed: set[str]) -> keys.Keys:
        """The profile's changes. The timer is added here, and the bridge adds the automations."""
        changes: keys.Keys = {
            f"home_assistant.{n}": answers[n] for n in ("url", "token_file") if n in changed
        }
        changes |= keys.unit_keys(answers, changed, self.home)
        if "safeguard" in changed or self.stored.is_removed:
            changes |= {
                "home_assistant.safeguard": answers["safeguard"] == "yes",
                "write.timer": None,
            }
            if answers["safeguard"] == "yes":
                with connected(self.login) as link:
                    try:
                        timer = safeguard.add_timer(link.client, "heatshift watchdog")
                    except DeviceError as error:
                        raise HeatshiftError(
                            f"{error}; use an administrator's token, or decline the safeguard"
                        ) from None
                changes["write.timer"] = {"entity": timer, **TIMER}
        return changes

    def fault(self) -> str:
        """What keeps the applied set-up from starting and can be mended in it, or ""."""
        try:
            with connected(self.profile.home_assistant) as link:
                link.with_limits(self.profile)
        except HeatshiftError as error:
            return str(error)
        return ""

    def consequences(self) -> list[str]:
        """What heatshift will change in Home Assistant, and what it will send elsewhere."""
        answers = self._valid(self.answers)
        roles = "control", "hot_water_target", "hot_water_start"
        names = [
            entity.name for role in roles for entity in keys.entities_of(role, answers, self.home)
        ]
        outside = ["Open-Meteo gets the home's coordinates, for the weather."] * (
            "." not in answers["weather"]
        )
        outside += ["Energy-Charts is asked for your zone's prices."] * (answers["price"] == "spot")
        return [
            "It only observes at first. Once you let it control, it changes "
            f"{' and '.join(names)}, and sets your values back whenever it stops.",
            *["It adds a timer, a blueprint and an automation for each of those settings."]
            * (answers["safeguard"] == "yes"),
            *(outside or ["It sends nothing to any outside service."]),
        ]
