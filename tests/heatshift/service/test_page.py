"""The owner's actions in Chromium, at a phone's width, against `heatshift serve` as a process."""

import re
from datetime import datetime, timedelta

import httpx
from playwright.sync_api import expect

from browser import shows
from support import START, eventually, flags, run_command


def tap(page, label):
    with page.expect_response(re.compile("/api/")) as reply:
        page.get_by_role("button", name=label).tap()
    return reply.value.json()


def test_the_owner_does_everything_from_a_phone(peers, phone, files):
    house = ["family-home", *flags(files)]
    plant = peers.heatshift(
        "plant", *house, "--bind", "tcp://127.0.0.1:*", "--speed", 30, "--start", START
    )
    arguments = plant.announcement["address"], *house, "--observe", "--set=service.timeout_s=2"
    service = peers.serve(*arguments)
    service.status_when(lambda status: status["plan"])
    phone.goto(service.announcement["status"])
    phone.evaluate("window.isTheFirstLoad = true")
    shows(phone, "Only observing", "observing")
    expect(phone.get_by_role("button", name="Warmer now")).to_have_count(0)

    assert tap(phone, "Let heatshift control")["observes"] is False
    shows(phone, "heatshift has set", "in-control")
    phone.locator("#plan .legendtoggle").first.click()
    eventually(lambda: phone.evaluate("plan.data[0].visible") == "legendonly")
    phone.evaluate("refresh()")
    assert phone.evaluate("plan._fullData[0].visible") == "legendonly"

    tap(phone, "Warmer now")
    boost = service.status_when(lambda s: "target_c" in s["overrides"]["boost"])["overrides"][
        "boost"
    ]
    shows(phone, f"Warmer, up to {boost['target_c']:g} °C", "boost")
    assert "hot_water" in tap(phone, "Hot water now")["overrides"]
    shows(phone, "kept at its hottest until")

    paused = tap(phone, "Pause 4 hours")
    assert (list(paused["overrides"]), paused["plan"]) == (["pause"], None)
    shows(phone, "Paused until", "paused")
    expect(phone.locator("[data-chart=plan]")).to_be_hidden()
    tap(phone, "Resume")
    tap(phone, "End boost")
    assert list(service.get().json()["overrides"]) == ["hot_water"]

    phone.get_by_text("Away", exact=True).tap()
    phone.get_by_label("Back on").fill("2020-01-01T12:00")
    tap(phone, "Set the holiday")
    shows(phone, "That did not work: a holiday must end after it starts")
    back = datetime.fromisoformat(paused["time"]) + timedelta(days=3)
    phone.get_by_label("Back on").fill(f"{back:%Y-%m-%d}T16:00")
    holiday = tap(phone, "Set the holiday")["overrides"]["holiday"]
    assert holiday["until"] == f"{back:%Y-%m-%d}T15:00:00Z"
    shows(phone, "Away until", "holiday")
    assert "holiday" not in tap(phone, "End holiday")["overrides"]

    phone.get_by_text("Comfort and weekly schedule").tap()
    before = service.get().json()
    phone.locator("#edges").get_by_label("Lowest").fill("20.5")
    phone.get_by_role("button", name="Add a time").tap()
    saved = tap(phone, "Save")
    assert (saved["comfort"]["min_temp_c"], saved["schedule"][-1]["min_temp_c"]) == (20.5, 19)
    assert saved["schedule"][:-1] == before["schedule"]

    phone.get_by_text("Observing, and a trial").tap()
    tap(phone, "Start a trial")
    shows(phone, "take turns of 3 days", "trial")

    assert service.stop() == 0
    expect(phone.locator("#offline")).to_be_visible()
    shows(phone, "take turns of 3 days")
    service = peers.serve(*arguments, "--http", httpx.URL(service.announcement["status"]).port)
    kept = service.status_when(lambda status: status["measurement"])
    assert (kept["observes"], kept["schedule"]) == (False, saved["schedule"])
    assert tap(phone, "Stop the trial")["trial"] is None
    assert tap(phone, "Undo all changes")["schedule"] == before["schedule"]
    assert tap(phone, "Only observe")["mode"] == "observing"
    tap(phone, "Let heatshift control")

    plant.kill()
    lost = service.status_when(lambda status: not status["in_contact"])
    assert (len(lost["alarms"]), lost["plan"]) == (1, None)
    phone.evaluate("refresh()")
    shows(phone, "Cannot reach the heat pump", "out-of-contact")
    shows(phone, "Last read at")
    assert phone.evaluate("window.isTheFirstLoad")


def test_the_api_refuses_what_is_wrong_or_comes_from_another_site(peers, files):
    plant = peers.heatshift("plant", *flags(files), "--bind", "tcp://127.0.0.1:*", "--speed", 30)
    service = peers.serve(plant.announcement["address"], *flags(files))
    service.status_when(lambda status: status["plan"])

    def post(route, **options):
        address = f"{service.announcement['status']}api/{route}"
        return httpx.post(address, trust_env=False, timeout=30, **options)

    for route, options, code, words in [
        ("overrides/boost", {"data": {"hours": 1}}, 415, "Content-Type"),
        ("overrides/boost", {"json": {}, "headers": {"Sec-Fetch-Site": "cross-site"}}, 403, ""),
        ("overrides/boost", {"json": {}, "headers": {"Origin": "http://other.invalid"}}, 403, ""),
        ("overrides/boost", {"json": {"huors": 1}}, 400, "hours"),
        ("overrides/boost", {"json": {"hours": 99}}, 400, "within 24 hours"),
        ("overrides/party", {"json": {}}, 404, "boost, holiday"),
        ("overrides/hot_water", {"json": {}}, 409, "does not control the hot water"),
        ("overrides/power_limit", {"json": {"kw": 4200}}, 400, "watts"),
        ("comfort", {"json": {"min_temp_c": 25}}, 400, ""),
    ]:
        reply = post(route, **options)
        assert (reply.status_code, words in reply.json()["error"]) == (code, True), reply.text
    assert service.get("api/status").json()["overrides"] == {}
    assert service.get("api/plan").json()["steps"]
    assert post("overrides/pause", json={"hours": 1}).json()["mode"] == "paused"
    assert post("overrides/boost", json={}).status_code == 409


def test_a_report_scrolls_on_a_phone_and_its_tooltips_name_their_units(phone, files, tmp_path):
    done = run_command("simulate", *flags(files), "--days", 2, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    phone.goto((tmp_path / "out" / "report.html").as_uri())
    plots = "[...document.querySelectorAll('.js-plotly-plot')]"
    assert set(phone.evaluate(f"{plots}.map(plot => plot.layout.dragmode)")) == {False}
    tips = phone.evaluate(f"{plots}[0].data.map(line => line.hovertemplate).filter(Boolean)")
    assert len(set(tips)) == len(tips) > 5
    assert all(re.search("kW|°C", tip) for tip in tips)
    shows(phone, "Power by hour and day", "report")
