"""The command line. Commands import what they need when they run, to keep `--help` quick."""

import io
import signal
import sys
from typing import Annotated

import typer

import heatshift
from heatshift.cli import (
    bridge,
    data,
    demo,
    energy_system,
    heat_pumps,
    identify,
    init,
    plant,
    population,
    run,
    serve,
    setup,
    simulate,
    studies,
)
from heatshift.errors import HeatshiftError, printable

app = typer.Typer(
    help="Run a heat pump when heat is cheap, and learn beforehand what that is worth.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"heatshift {heatshift.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


app.command()(simulate.simulate)
app.command()(simulate.compare)
app.command()(studies.forecast)
app.command()(studies.sensitivity)
app.command()(studies.sweep)
app.command()(population.population)
study = typer.Typer(help="Planning studies.", no_args_is_help=True, rich_markup_mode=None)
study.command()(studies.value)
study.command()(energy_system.storage)
study.command()(energy_system.fleet)
study.command()(energy_system.power_to_heat)
study.command()(energy_system.district)
app.add_typer(study, name="study")
app.command()(data.data)
app.command()(data.fetch)
app.command()(plant.plant)
app.command()(setup.setup)
app.command()(run.run)
app.command()(setup.uninstall)
app.command()(serve.serve)
app.command()(serve.override)
bridges = typer.Typer(
    help="Offer a real unit as a plant.", no_args_is_help=True, rich_markup_mode=None
)
bridges.command()(bridge.modbus)
bridges.command()(bridge.mqtt)
bridges.command()(bridge.home_assistant)
app.add_typer(bridges, name="bridge")
app.command()(bridge.keys)
app.command()(demo.demo)
app.command()(identify.identify)
app.command()(init.init)
app.command()(heat_pumps.heat_pumps)


def main() -> None:
    """Run the command line. A user's mistake ends it with status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal without € must not end a run
            stream.reconfigure(errors="replace")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="heatshift")
    except HeatshiftError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
