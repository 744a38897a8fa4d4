"""The add-on's program: `heatshift setup` when its answers have changed, then `heatshift run`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import httpx

from plant_link.private_files import make_folder_private, write_private

HEATSHIFT = [sys.executable, "-m", "heatshift"]
FILES = ("options.json", "answers.json", "token", "notify.txt", "broker*", "home")


def private(path: Path, text: str) -> Path:
    write_private(path, text)
    return path


def set_up(data: Path, supervisor: str, token: Path, answers: dict[str, object]) -> None:
    last = data / "answers.json"
    if last.exists() and json.loads(last.read_text("utf-8")) == answers:
        return
    flags = [f"--url={supervisor}/core", f"--token-file={token}", f"--out={data}/home", "--force"]
    for name, value in answers.items():
        text = ("yes" if value else "no") if isinstance(value, bool) else value
        flags.append(f"--{name.replace('_', '-')}={text}")
    if subprocess.run([*HEATSHIFT, "setup", *flags], stdin=subprocess.DEVNULL).returncode:
        sys.exit("A flag like --hot-water-l is the option hot_water_l on the Configuration tab.")
    private(last, json.dumps(answers))


def broker_file(data: Path, supervisor: str, token: str) -> Path | None:
    """A file for --mqtt, if another add-on provides a broker."""
    try:
        headers = {"Authorization": f"Bearer {token}"}
        reply = httpx.get(f"{supervisor}/services/mqtt", headers=headers, trust_env=False)
        found = reply.raise_for_status().json()["data"]
    except (httpx.HTTPError, KeyError, ValueError):
        print("There is no MQTT broker, so heatshift has no entities of its own.", flush=True)
        return None
    keys = {"host": found["host"], "port": found["port"], "tls": found.get("ssl", False)}
    if found.get("username"):
        password = private(data / "broker-password", found.get("password", ""))
        keys |= {"username": found["username"], "password_file": str(password)}
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items())
    return private(data / "broker.toml", "[broker]\n" + "".join(lines))


def main(
    folder: str = "/data",
    supervisor: str = "http://supervisor",
    http: str = "0.0.0.0",
    ingress: str = "172.30.32.2",  # the Supervisor, behind Home Assistant's login
) -> None:
    data, token = Path(folder), os.environ["SUPERVISOR_TOKEN"]  # a new one at each start
    options = json.loads((data / "options.json").read_text("utf-8"))
    make_folder_private(data, FILES)
    flags = [f"--http={http}", f"--ingress={ingress}"]
    flags += [f"--set={setting}" for setting in options.pop("settings")]
    flags += ["--control"] * options.pop("let_it_control")
    if addresses := options.pop("notify"):
        flags.append(f"--notify={private(data / 'notify.txt', os.linesep.join(addresses))}")
    set_up(data, supervisor, private(data / "token", token), options)
    if broker := broker_file(data, supervisor, token):
        flags.append(f"--mqtt={broker}")
    os.execv(sys.executable, [*HEATSHIFT, "run", str(data / "home"), *flags])


if __name__ == "__main__":
    main(*sys.argv[1:])
