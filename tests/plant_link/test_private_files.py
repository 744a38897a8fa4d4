"""State folders and files of secrets are private, also those that were there before."""

import errno
import os
import sqlite3
import stat
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from heatshift.io.atomic_write import cache_folder
from heatshift.service.store.database import Store
from plant_link.bridge.mqtt import BrokerConnection
from plant_link.bridge.profile import Broker
from plant_link.keys import make_keys
from plant_link.private_files import make_private
from plant_link.state_folder import StateFolder

from support import eventually, lacking

OFFLINE = ["tariff.kind=fixed", "tariff.price_per_kwh=0.3", "service.weather_source=own"]


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def opened(folder, *names):
    """A folder and files as the usual umask leaves them."""
    folder.mkdir(exist_ok=True)
    for name in names:
        (folder / name).touch()
    for path in (folder, *folder.iterdir()):
        path.chmod(0o755 if path.is_dir() else 0o644)
    return folder


def readable(*folders):
    return [path for f in folders for path in (f, *f.iterdir()) if mode(path) & 0o077]


def test_a_service_and_a_plant_make_what_they_find_private_and_go_on_heating(peers, tmp_path):
    (plant_public, plant_secret), (public, secret) = (make_keys(tmp_path / n) for n in "ab")
    (notify := tmp_path / "notify.txt").write_text("json://me:hunter2@127.0.0.1:1\n")
    opened(tmp_path)
    state, house = opened(tmp_path / "state"), opened(tmp_path / "house")
    Store(state).close()
    with closing(sqlite3.connect(state / "heatshift.db")) as reader:  # it keeps -wal and -shm
        reader.execute("SELECT * FROM memory").fetchall()
        opened(state, "lock", "damaged-1.db", "damaged-1.db-wal", "api-token")
        plant = peers.heatshift(
            *("plant", "--speed", 3600, "--start", "2023-01-09", "--state", house),
            *("--bind", "tcp://127.0.0.1:*", "--key", plant_secret, "--allow", public),
        )
        options = ["--key", secret, "--plant-key", plant_public, "--notify", notify]
        options += [f"--set={setting}" for setting in OFFLINE]
        service = peers.serve(plant.announcement["address"], *options)
        service.status_when(lambda status: status["plan"])
        eventually((house / "plant.json").exists)
        assert plant.stop() == 0
        assert (state / "heatshift.db-shm").exists()
        assert readable(state, house) == []
    assert [mode(path) for path in (notify, secret, plant_secret)] == [0o600] * 3
    assert (mode(public), mode(tmp_path)) == (0o644, 0o755)
    assert "hunter2" not in service.log


def test_a_brokers_password_is_made_private(tmp_path):
    BrokerConnection(Broker(username="me", password_file=opened(tmp_path, "word") / "word"))
    assert mode(tmp_path / "word") == 0o600


def test_a_bridges_folder_is_made_private(tmp_path):
    with StateFolder(opened(tmp_path, "lock", "bridge.json", "bridge.json.new")) as folder:
        assert readable(tmp_path) == []
        folder.write("bridge.json", 1, {"saved": 2})
        assert (folder.read("bridge.json", 1)["saved"], readable(tmp_path)) == (2, [])


@pytest.mark.parametrize("use", ["other files", "working folder", "shared"])
def test_a_folder_with_another_use_keeps_its_mode_but_not_our_files(use, tmp_path, monkeypatch):
    theirs = ["notes.json"] * (use == "other files")
    opened(tmp_path, "heatshift.db", *theirs).chmod(before := 0o1777 if use == "shared" else 0o755)
    if use == "working folder":
        monkeypatch.chdir(tmp_path)
    StateFolder(tmp_path).close()
    assert mode(tmp_path) == before
    assert readable(tmp_path) == [tmp_path, *(tmp_path / name for name in theirs)]


def test_a_link_in_a_state_folder_is_not_followed(tmp_path):
    opened(tmp_path, "theirs")
    (opened(tmp_path / "state") / "damaged-1.db").symlink_to(tmp_path / "theirs")
    StateFolder(tmp_path / "state").close()
    assert mode(tmp_path / "theirs") == 0o644


def test_only_a_group_that_was_chosen_keeps_its_access(tmp_path):
    others = {os.getegid() + 1} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    if not others:
        lacking("needs a user with a second group")
    (file := tmp_path / "heatshift.db").touch()
    for group, after in (os.getegid(), 0o600), (others.pop(), 0o640):
        os.chown(file, -1, group)
        file.chmod(0o640)
        make_private(file)
        assert mode(file) == after


def test_a_secret_on_a_read_only_disk_is_reported_once_and_stops_nothing(monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    with tempfile.NamedTemporaryFile() as file:  # tmp_path itself is closed to others
        (path := Path(file.name)).chmod(0o644)
        monkeypatch.setattr(Path, "chmod", refuse)
        for _ in range(2):
            make_private(path)
    assert caplog.text.count("run chmod go= on it") == 1


def test_the_cache_of_an_earlier_release_is_made_private():
    cache = opened(Path(os.environ["XDG_CACHE_HOME"], "heatshift"))
    assert (cache_folder("downloads").parent, mode(cache)) == (cache, 0o700)
