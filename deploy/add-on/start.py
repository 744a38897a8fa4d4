"""The add-on's program: `heatshift run`, with the Supervisor's token and broker."""

import json
import os
import sys
from pathlib import Path

import httpx
import tomlkit

from plant_link.private_files import make_folder_private, write_private

FILES = ("*.json", "token", "notify.txt", "broker*", "home")


def private(path: Path, text: str) -> Path:
    write_private(path, text)
    return path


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
    return private(data / "broker.toml", tomlkit.dumps({"broker": keys}))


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
    flags += [f"--url={supervisor}/core", f"--token-file={private(data / 'token', token)}"]
    if broker := broker_file(data, supervisor, token):
        flags.append(f"--mqtt={broker}")
    os.execv(sys.executable, [sys.executable, "-m", "heatshift", "run", str(data / "home"), *flags])


if __name__ == "__main__":
    main(*sys.argv[1:])
