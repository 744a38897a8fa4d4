"""A secret that is given in the wrong place reaches no message and no report."""

import logging

import pytest

from heatshift import HeatshiftError, load_scenario
from heatshift.download.client import Client, DownloadCache
from heatshift.download.http import Http
from heatshift.errors import without_secrets

from mock_prices import a_day, energy_charts
from support import flags, run_command

LOGIN = "me:hunter2@127.0.0.1:1"


def test_a_login_in_home_assistants_address_reaches_no_result(files, tmp_path):
    (house := tmp_path / "house.toml").write_text(
        f'[service]\nhome_assistant_url = "http://{LOGIN}?api_password=hunter2"\n'
    )
    options = "--days=1", "--no-baseline", "--json", "--out", tmp_path / "out"
    done = run_command("simulate", house, *flags(files), *options)
    assert '"http://127.0.0.1:1"' in (tmp_path / "out" / "summary.json").read_text()
    written = [path.read_text("utf-8") for path in (tmp_path / "out").iterdir()]
    assert "hunter2" not in "".join([done.stdout, done.stderr, *written])


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (["serve", "--notify", "tgram://hunter2/1"], "write the addresses into a file"),
        (["run", "--notify", f"json://{'hunter2' * 99}"], "write the addresses into a file"),
        (["serve", "--mqtt", f"mqtt://{LOGIN}"], "no such profile file"),
        (["serve", "--plant", f"tcp://{LOGIN}"], "is not on loopback"),
        (["serve", "--http", f"http://me:{'hunter2' * 20}@127.0.0.1:1"], "is no address"),
        (["serve", "--key", "hunter2", "--plant-key", "a.key"], "the secret key's file"),
        (["simulate", "--prices", "http://127.0.0.1:1/a?securityToken=hunter2"], "no such file"),
        (["simulate", f"--set=http://{LOGIN}"], "write KEY=VALUE"),
        (["simulate", f"--set=service.poll_s=http://me:{'hunter2 ' * 20}@x"], "is not allowed"),
        (["simulate", f"--set=service.home_assistant_url=['{LOGIN}']"], "is not allowed"),
        (["simulate", "--set=service.token=hunter2"], "unknown key"),
        (["simulate", "--set=service.token_file=eyJa.hunter2.a"], "the token itself"),
    ],
)
def test_a_refusal_does_not_repeat_a_secret(words, told, tmp_path):
    done = run_command(*words, cwd=tmp_path)
    assert (done.returncode, told in done.stderr) == (2, True), done.stderr
    assert "hunter2" not in done.stdout + done.stderr


def test_a_login_in_a_mirrors_address_reaches_no_log_and_no_cache(
    server, tmp_path, monkeypatch, caplog
):
    url = server.url.replace("//", "//me:hunter2@")
    monkeypatch.setenv("HEATSHIFT_ENERGY_CHARTS_URL", f"{url}/ENERGY_CHARTS")
    server.replies["ENERGY_CHARTS"] = [energy_charts]
    with caplog.at_level(logging.INFO):
        a_day(Client(Http(), DownloadCache(tmp_path)))
    (cached,) = tmp_path.iterdir()
    assert "/ENERGY_CHARTS" in caplog.text
    assert "hunter2" not in caplog.text + cached.name + cached.read_text()


def test_a_python_caller_gets_no_secret_either():
    with pytest.raises(HeatshiftError, match="no such scenario") as refusal:
        load_scenario(f"http://{LOGIN}/house.toml")
    assert "hunter2" not in repr(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        "write it like http://homeassistant.local:8123, or tcp://127.0.0.1:*",
        "C:/Users/me@home/prices.csv: no such file",
        "prices.csv, line 3: me@home is no number; did you mean 3?",
    ],
)
def test_other_text_stays_as_it_is(text):
    assert without_secrets(text) == text
