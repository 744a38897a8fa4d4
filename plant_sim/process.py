"""A simulated plant as a child process that never outlives its parent."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from plant_link import LinkError, PlantClient
from plant_sim.settings import PlantSpec


@contextmanager
def plant_process(spec: PlantSpec) -> Iterator[PlantClient]:
    """Start a plant process on a free loopback port, and end it when the context is left.

    Yields
    ------
    PlantClient
        A client that is connected to the plant.

    Raises
    ------
    LinkError
        If the process ends early. The message has the last line of its error output.
    """
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    with tempfile.TemporaryFile() as log:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "plant_sim"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends the child
        )
        assert child.stdin is not None
        assert child.stdout is not None

        def died() -> LinkError:
            status = child.wait()
            log.seek(0)
            last_line = log.read().decode(errors="replace").strip().splitlines()[-1:]
            how = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
            return LinkError(
                f"the plant process {how}{''.join(f' ({line})' for line in last_line)}; "
                "check that nothing kills it, such as a lack of memory, and run again"
            )

        def check() -> None:
            if child.poll() is not None:
                raise died()

        try:
            with suppress(BrokenPipeError):
                child.stdin.write(spec.model_dump_json().encode() + b"\n")
                child.stdin.flush()
            if not (address := child.stdout.readline().decode().strip()):
                raise died()
            with PlantClient(address, timeout_s=10.0, attempts=3, while_waiting=check) as client:
                yield client
        finally:
            child.kill()
            child.wait()
            child.stdout.close()
            with suppress(BrokenPipeError):
                child.stdin.close()
