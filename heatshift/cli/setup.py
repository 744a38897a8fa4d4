"""`heatshift setup`, which asks at the terminal what the wizard asks, and `heatshift uninstall`."""

import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from heatshift.cli import daemon as d
from heatshift.cli import options as o
from heatshift.cli.run import DEFAULT_FOLDER, Folder, TokenFile, Url
from heatshift.errors import HeatshiftError, need_extra, printable

if TYPE_CHECKING:
    from heatshift.setup.folder import Setup

_MOST_SHOWN = 12
_WITH_FLAGS = (
    *("room", "outdoor", "flow", "hot_water", "electricity", "heat", "control", "interface"),
    *("heat_pump", "buffer_l", "hot_water_l", "price", "zone", "all_in", "fee", "vat_pct"),
    *("weather", "safeguard"),
)


def setup(
    url: Url = None,
    token_file: TokenFile = None,
    out: Annotated[Path, o.value("DIR", "Where the files go.")] = DEFAULT_FOLDER,
    room: Annotated[str | None, o.value("ENTITY,...", "The rooms' temperatures.")] = None,
    outdoor: Annotated[str | None, o.value("ENTITY", "The outdoor temperature.")] = None,
    flow: Annotated[str | None, o.value("ENTITY|none", "The flow temperature.")] = None,
    hot_water: Annotated[str | None, o.value("ENTITY|none", "The hot water's.")] = None,
    electricity: Annotated[
        str | None, o.value("ENTITY,...", "The heat pump's meters or powers.")
    ] = None,
    heat: Annotated[str | None, o.value("ENTITY,...|none", "Its heat meters or outputs.")] = None,
    control: Annotated[str | None, o.value("ENTITY", "The setting to change.")] = None,
    interface: Annotated[
        str | None, o.value("curve_offset|room|temperature", "What that is.")
    ] = None,
    heat_pump: Annotated[str | None, o.value("MODEL|none", "As `heat-pumps` lists it.")] = None,
    buffer_l: Annotated[str | None, o.value("LITRES", "The buffer tank; 0 for none.")] = None,
    hot_water_l: Annotated[str | None, o.value("LITRES", "The hot-water tank.")] = None,
    price: Annotated[str | None, o.value("ENTITY|spot|N", "N is a fixed price a kWh.")] = None,
    zone: Annotated[
        str | None, Option("--zone", metavar="ZONE", help="For spot, such as SE3.")
    ] = None,
    all_in: Annotated[
        str | None, o.value("yes|vat|no", "Its prices include all, VAT, or neither.")
    ] = None,
    fee: Annotated[str | None, o.value("N", "Fees a kWh that they lack, before VAT.")] = None,
    vat_pct: Annotated[str | None, o.value("N", "The VAT.")] = None,
    weather: Annotated[str | None, o.value("ENTITY", "A forecast. Default: Open-Meteo's.")] = None,
    safeguard: Annotated[str | None, o.value("yes|no", "Add automations that hand back.")] = None,
    answer: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Any other answer, as scop=4.6; repeatable."),
    ] = None,
    simulated_days: Annotated[
        int,
        Option(metavar="N", min=0, max=365, help="At most, of the history; 0 for no simulation."),
    ] = 28,
    settings: o.Settings = None,
    force: Annotated[
        bool, Option("--force", help="Insist on doubtful answers, write all of them, and fit anew.")
    ] = False,
    as_json: o.Json = False,
) -> None:
    """Set heatshift up from Home Assistant, or change some answers."""
    arguments, out = dict(locals()), out.expanduser().resolve()
    need_extra("bridge", "websockets")
    from heatshift.cli import terminal
    from heatshift.scenario.loading import parse_settings
    from heatshift.setup.folder import Setup

    given = _given({name: arguments[name] for name in _WITH_FLAGS}, answer or [])
    with d.running():
        made = Setup(out, parse_settings(settings or []))
        _log_in(made, url, token_file)
        # At a terminal, a finished set-up with no flag goes through all its questions again.
        reviews = (
            _is_terminal()
            and made.has_files
            and not (given or settings or made.stored.draft.keys() - {"url", "token_file"})
        )
        notes = [
            note
            for name in made.asked()
            for note in _ask(made, name, given.get(name), reviews, force)
        ]
        terminal.print_messages([], [*notes, *made.consequences()], stderr=as_json)
        with terminal.stdout_aside():
            made.apply(simulated_days, rewrites=force)
    found, warnings, command = (
        made.stored.found,
        made.stored.warnings,
        f"heatshift run {shlex.quote(str(out))}",
    )
    terminal.print_messages(warnings, found, stderr=as_json)
    d.announce(
        as_json,
        {"folder": str(out), "command": command, "found": found, "warnings": warnings},
        f"Wrote {out}. If heatshift runs there, it starts anew. Otherwise, run: {command}",
    )


def _given(flags: dict[str, str | None], pairs: list[str]) -> dict[str, str]:
    from heatshift.setup.questions import QUESTIONS
    from plant_link.bridge.transport import number_in

    given = {name: text for name, text in flags.items() if text is not None}
    for name, _, text in (pair.partition("=") for pair in pairs):
        if (name := name.strip().lower().replace("-", "_")) not in QUESTIONS:
            raise HeatshiftError(f"--answer {name[:40]}: choose from {', '.join(QUESTIONS)}")
        given[name] = text
    if number_in(given.get("price", "")) is not None:
        given |= {
            "price": "two-rate" if "night" in given else "fixed",
            "fixed_price": given["price"],
        }
    return given


def _is_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty())


def _log_in(made: "Setup", url: str | None, file: Path | None) -> None:
    url = url or made.answers.get("url")
    token = (
        file.expanduser().resolve() if file else os.environ.get("HEATSHIFT_HOME_ASSISTANT_TOKEN")
    )
    while True:
        if _is_terminal():
            url = url or typer.prompt(
                "Home Assistant's address, like http://homeassistant.local:8123", err=True
            )
            if not (token or url == made.answers.get("url")):
                token = typer.prompt(
                    "A long-lived access token, from your profile there", hide_input=True, err=True
                )
        elif not url or not (token or "url" in made.answers):
            raise HeatshiftError("the set-up needs Home Assistant; give --url and --token-file")
        try:
            return made.log_in(str(url), token)
        except HeatshiftError as error:
            if not _is_terminal():
                raise
            typer.echo(printable(str(error)), err=True)
            url = typer.prompt("Home Assistant's address", url, err=True)
            token = typer.prompt("Its token", hide_input=True, err=True)


def _ask(made: "Setup", name: str, text: str | None, reviews: bool, insists: bool) -> list[str]:
    """Answer a question by its flag, by what is evident, or at the terminal. Return any notes."""
    from heatshift.setup import roles
    from heatshift.setup.questions import QUESTIONS, DoubtError, currency_of, offered

    question, answers, home = QUESTIONS[name], made.answers, made.home
    if (
        text is None
        and name in answers
        and not reviews
        and not (name == "reprice" and _is_terminal())
    ):
        return []
    flag = f"--{name.replace('_', '-')}" if name in _WITH_FLAGS else f"--answer {name}=…"
    words = question.text.format(currency=currency_of(answers, home))
    notes = [made.price_now()] if name == "price_is_right" else []
    usual = answers.get(name) or offered(name, answers, home)
    entities = roles.candidates(name, home)[:_MOST_SHOWN] if name in roles.ROLES else []
    if text is None and not _is_terminal():
        likely = [e.id for e in entities if roles.score(name, e, home) > 0]
        if name != "price_is_right" and (question.is_required or not usual):
            such = ", ".join(likely or question.choices_in(home))
            raise HeatshiftError(f"{words} Give {flag}{f', such as {such}' * bool(such)}")
        text = usual or "yes"
        notes += [f"{words} {usual} is taken; {flag} changes that."] * bool(
            likely or callable(question.default) or name == "pv_kwp"
        )
    options = {e.id: " · ".join(filter(None, [e.name, e.area, e.value])) for e in entities}
    options |= question.choices_in(home)
    while True:
        if text is None:
            listed = (
                f"  {n}. {key}: {label}" for n, (key, label) in enumerate(options.items(), start=1)
            )
            prompt = printable(
                "\n".join(["", *notes, f"{words} {question.help}", *listed, "Answer"])
            )
            numbered = {str(n): key for n, key in enumerate(options, start=1)}
            typed = typer.prompt(prompt, usual or None, err=True)
            text = ",".join(numbered.get(part.strip(), part) for part in typed.split(","))
        try:
            made.answer(name, text, insists)
            return notes
        except HeatshiftError as error:
            is_doubt = isinstance(error, DoubtError)
            if not _is_terminal() or name == "price_is_right":
                remedy = ", or insist with --force" * is_doubt + ". The other answers are kept"
                raise HeatshiftError(f"{flag}: {error}{remedy}") from None
            typer.echo(printable(str(error)), err=True)
            if not (insists := is_doubt and typer.confirm("Keep it all the same?", err=True)):
                text = None


def uninstall(
    folder: Folder = DEFAULT_FOLDER, mqtt: d.Mqtt = None, as_json: o.Json = False
) -> None:
    """Give the unit back, and remove all that was added to Home Assistant and the broker."""
    need_extra("bridge", "websockets")
    from heatshift.setup.folder import Setup
    from heatshift.setup.removal import remove

    made = Setup(folder := folder.expanduser().resolve())
    if not made.has_files:
        raise HeatshiftError(f"{folder} has no set-up; give the folder of `heatshift run`")
    with d.running():
        made.save(is_removed=True, revision=made.stored.revision + 1)  # so a running one stops
        done = remove(made, mqtt or (Path(made.stored.broker) if made.stored.broker else None))
    done.append(
        f"Your answers and records are still in {folder}. Delete the token in Home Assistant."
    )
    d.announce(as_json, {"done": done}, " ".join(done))
