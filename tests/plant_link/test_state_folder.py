"""The lock on a state folder, and what a simulation may import."""

import subprocess
import sys

import pytest

from plant_link import LinkError
from plant_link.state_folder import StateFolder

from support import ROOT


def test_a_folder_is_locked_until_it_is_closed(tmp_path):
    with StateFolder(tmp_path), pytest.raises(LinkError, match="already running"):
        StateFolder(tmp_path)
    StateFolder(tmp_path).close()


def test_a_simulation_runs_without_the_modules_that_only_unix_has(tmp_path):
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['fcntl', 'termios', 'pwd', 'grp', 'pty']));"
        "import heatshift, heatshift.cli.simulate, plant_sim.__main__, plant_sim.wall_clock;"
        "print(heatshift.simulate(days=1, baseline=False).result.score.electricity_kwh > 0)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "True\n", done.stderr
