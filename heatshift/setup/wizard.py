"""The set-up as forms on the page. Each step is one form, and needs no script."""

import logging
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from flask import Blueprint, redirect, request
from flask.typing import ResponseReturnValue

from heatshift.errors import HeatshiftError
from heatshift.report.templating import filled_in
from heatshift.service.accounting.prediction import USUAL_DAYS
from heatshift.service.alarms import as_sentence
from heatshift.service.loop.background import in_a_process
from heatshift.setup import roles
from heatshift.setup.folder import Setup
from heatshift.setup.questions import NONE, QUESTIONS, STEPS, DoubtError, currency_of, offered
from heatshift.setup.roles import ROLES
from heatshift.setup.survey import Survey

_SURVEY_AGE_S, _FIRST_SHOWN = 20, 6
_log = logging.getLogger(__name__)


class Wizard:
    """Has the `routes` of /setup. `used_s` is when it was last asked, by the monotonic clock."""

    def __init__(self, folder: Path):
        self._folder, self._lock = folder, threading.Lock()
        self._revision, self.used_s = Setup(folder).stored.revision, time.monotonic()
        self._home: tuple[float, Survey | None] = 0.0, None
        self._is_applying, self.fault = False, ""
        self.routes = Blueprint("setup", __name__)
        self.routes.add_url_rule("/setup", "step", self._step, methods=["GET", "POST"])
        self.routes.add_url_rule("/setup.json", "progress", lambda: {"is_busy": self._is_busy})

    @property
    def _is_busy(self) -> bool:
        """Whether answers are being applied, or `heatshift run` has yet to start anew on them."""
        return self._is_applying or Setup(self._folder).stored.revision != self._revision

    def _step(self) -> ResponseReturnValue:
        with self._lock:
            self.used_s, step = time.monotonic(), request.args.get("step", "")
            if self._is_busy:
                return _page("busy", "One moment")
            is_fresh = self.used_s - self._home[0] < _SURVEY_AGE_S
            setup = Setup(self._folder, home=self._home[1] if is_fresh else None)
            try:
                if step == "connect" or "url" not in setup.answers:
                    return self._connect(setup)
                self._home = self._home if is_fresh else (self.used_s, setup.home)
            except HeatshiftError as error:
                return _connect_page(setup, str(error))
            if step in STEPS:
                return _questions(setup, step)
            if setup.unanswered:
                return redirect(f"setup?step={QUESTIONS[setup.unanswered[0]].step}", 303)
            return self._summary(setup, is_done=step == "done")

    def _connect(self, setup: Setup) -> ResponseReturnValue:
        if request.method == "GET":
            return _connect_page(setup, "")
        setup.log_in(request.form.get("url", ""), request.form.get("token", "").strip())
        self._home = self.used_s, setup.home
        return redirect("setup", 303)

    def _summary(self, setup: Setup, is_done: bool) -> ResponseReturnValue:
        if request.method == "POST":
            self.fault = ""
            if (action := request.form.get("action")) == "discard":
                setup.save(draft={})
            elif action == "remove":
                setup.save(is_removed=True, revision=setup.stored.revision + 1)
            else:
                self._is_applying = True
                threading.Thread(target=self._apply, daemon=True).start()
            return redirect("setup", 303)
        if is_done and setup.can_run and not self.fault:
            return _page("done", "heatshift is set up", stored=setup.stored)
        steps: dict[str, list[tuple[str, str]]] = {}
        for name in setup.asked():
            shown = _field(setup, name, setup.answers)
            labels = [option["label"] for option in shown["options"] if option["is_chosen"]]
            if QUESTIONS[name].step != "price-now":
                answer = ", ".join(labels) or shown["value"] or "–"
                steps.setdefault(QUESTIONS[name].step, []).append((shown["text"], answer))
        facts = {"steps": steps, "titles": STEPS, "consequences": setup.consequences()}
        return _page("summary", "Your set-up", self.fault, setup=setup, **facts)

    def _apply(self) -> None:
        try:
            in_a_process(partial(Setup(self._folder).apply, USUAL_DAYS))
        except HeatshiftError as error:
            self.fault = str(error)
        except Exception as error:
            _log.exception("The set-up failed.")
            self.fault = f"the set-up failed ({type(error).__name__}); your answers are kept"
        finally:
            self._is_applying = False


def _page(kind: str, title: str, fault: str = "", **values: Any) -> str:
    return filled_in(
        "setup.html", name=title, kind=kind, fault=fault and as_sentence(fault), **values
    )


def _connect_page(setup: Setup, fault: str) -> str:
    url = request.form.get("url") or setup.stored.draft.get("url", "")
    with suppress(HeatshiftError):  # its files may be what is at fault
        url = url or setup.answers.get("url", "")
    return _page("connect", "Connect to Home Assistant", fault, url=url)


def _questions(setup: Setup, step: str) -> ResponseReturnValue:
    """Take a step's answers. It is shown again while one is wrong, or leads to a further one."""
    errors: dict[str, HeatshiftError] = {}
    typed = {
        n: ",".join(request.form.getlist(n))
        for n in request.form.getlist("asked")
        if n in QUESTIONS
    }
    for name in setup.asked() if typed else ():
        if name in typed:
            try:
                setup.answer(name, typed[name], insists=f"insist-{name}" in request.form)
            except HeatshiftError as error:
                errors[name] = error
    open_steps = [QUESTIONS[name].step for name in setup.unanswered]
    later = [s for s in open_steps if [*STEPS].index(s) < [*STEPS].index(step)]
    if later or (typed and not errors and step not in open_steps):
        return redirect("setup", 303)
    shown, fields, price, fault = setup.answers, [], "", ""
    for name in setup.asked(shown):
        if QUESTIONS[name].step == step:
            shown.setdefault(name, offered(name, shown, setup.home) or _likeliest(name, setup.home))
            field = _field(setup, name, shown | ({name: typed[name]} if name in errors else {}))
            problem = errors.get(name)
            fields.append(
                field
                | {
                    "error": problem and as_sentence(str(problem)),
                    "is_doubt": isinstance(problem, DoubtError),
                }
            )
    if step == "price-now":
        try:
            price = setup.price_now()
        except HeatshiftError as error:
            fields, fault = [], str(error)
    place = [*STEPS].index(step)
    facts = {"number": place + 1, "count": len(STEPS), "back": ["connect", *STEPS][place]}
    return _page("questions", STEPS[step], fault, step=step, fields=fields, price=price, **facts)


def _likeliest(name: str, home: Survey) -> str:
    """Where several entities are as likely, the owner sees their values and the first is marked."""
    found = roles.candidates(name, home)[:1] if name in ROLES else []
    return "".join(entity.id for entity in found if roles.score(name, entity, home) > 0)


def _field(setup: Setup, name: str, answers: Mapping[str, str]) -> dict[str, Any]:
    """What the form shows of a question."""
    question, home, value = QUESTIONS[name], setup.home, answers.get(name, "")
    is_multiple, options = name in ROLES and bool(ROLES[name].combine), []
    for number, entity in enumerate(roles.candidates(name, home) if name in ROLES else ()):
        facts = " · ".join(filter(None, [entity.area, entity.value]))
        is_early = number < _FIRST_SHOWN and roles.score(name, entity, home) > -(name == "weather")
        options.append((entity.id, entity.name, facts, roles.doubt(name, entity, home), is_early))
    choices = dict(question.choices_in(home))
    choices |= (
        {NONE: "None"} if name in ROLES and question.default == NONE and not is_multiple else {}
    )
    options += [(key, label, "", None, True) for key, label in choices.items()]
    keys, chosen = ("value", "label", "facts", "doubt", "is_early"), value.split(",")
    is_lacking = name in ROLES and roles.evident(name, home) == []
    return {
        "name": name,
        "text": question.text.format(currency=currency_of(answers, home)),
        "help": question.help,
        "value": "" if value == NONE else value,
        "is_number": bool(question.limits),
        "is_list": bool(options) or name in ROLES,
        "is_multiple": is_multiple,
        "options": [
            dict(zip(keys, o, strict=True)) | {"is_chosen": o[0] in chosen} for o in options
        ],
        "disabled": roles.disabled(name, home) if is_lacking else [],
    }
