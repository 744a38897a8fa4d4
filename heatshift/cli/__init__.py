"""The command line. Commands import what they need when they run, to keep `--help` quick."""

import io
import signal
import sys

import typer

from heatshift.cli import (
    bridge,
    data,
    demo,
    district,
    identify,
    init,
    planning,
    plant,
    serve,
    simulate,
    studies,
    value,
)
from heatshift.errors import HeatshiftError, printable

app = typer.Typer(
    help="Run a heat pump when heat is cheap, and learn beforehand what that is worth.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(simulate.simulate)
app.command()(simulate.compare)
app.command()(studies.forecast)
app.command()(studies.sensitivity)
app.command()(studies.sweep)
study = typer.Typer(help="Planning studies.", no_args_is_help=True, rich_markup_mode=None)
study.command()(value.value)
study.command()(planning.storage)
study.command()(planning.fleet)
study.command()(planning.power_to_heat)
study.command()(district.district)
app.add_typer(study, name="study")
app.command()(data.data)
app.command()(data.fetch)
app.command()(plant.plant)
app.command()(serve.serve)
app.command()(serve.override)
bridges = typer.Typer(
    help="Offer a real unit as a plant.", no_args_is_help=True, rich_markup_mode=None
)
bridges.command()(bridge.modbus)
bridges.command()(bridge.mqtt)
app.add_typer(bridges, name="bridge")
app.command()(bridge.keys)
app.command()(demo.demo)
app.command()(identify.identify)
app.command()(init.init)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal without € must not end a run
            stream.reconfigure(errors="replace")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="heatshift")
    except HeatshiftError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
