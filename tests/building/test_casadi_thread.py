import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import casadi
import pytest

from building.casadi_thread import BufferedFunction, Confined, on_casadi_thread

TRACER = """
import gc, os, threading, traceback, types
import casadi

seen = set()

def note(*_):
    if (thread := threading.get_ident()) not in seen:
        seen.add(thread)
        with open(f"{os.environ['THREAD_LOGS']}/{os.getpid()}-{thread}", "w") as log:
            traceback.print_stack(file=log)

def traced(function):
    return lambda *args, **kwargs: note() or function(*args, **kwargs)

for name, value in vars(bindings := casadi._casadi).items():
    if isinstance(value, types.BuiltinFunctionType):
        setattr(bindings, name, traced(value))
for value in vars(casadi).values():
    if isinstance(value, type) and hasattr(value, "__swig_destroy__"):
        value.__del__ = note
gc.disable()  # so that whatever is in a cycle waits for the main thread's collection
"""

EVERY_USE = """
import gc, heatshift
from concurrent.futures import ThreadPoolExecutor
from heatshift.simulation import baseline

baseline.WORTH_A_PROCESS_H = 0
others = ["tc-mpc", "least-price", "bound"]
with ThreadPoolExecutor(2) as threads:
    runs = [
        threads.submit(heatshift.simulate, "family-home", days=1),
        threads.submit(heatshift.simulate, "sg-ready", days=1, baseline=False),
        threads.submit(
            heatshift.compare,
            strategies=others,
            days=1,
            settings={"plant.model": "matched", "control.solvers": ["ipopt", "piqp"]},
        ),
    ]
    learning = heatshift.simulate(days=8, baseline=False, settings={"learning.refit_days": 7})
    assert learning.result.refits
    assert all(run.result() for run in runs)
del runs, learning
gc.collect()
"""


def threads_by_process(script, folder):
    """For each process that the script leads to, where each thread first touched CasADi."""
    (folder / "sitecustomize.py").write_text(TRACER)
    (logs := folder / "logs").mkdir()
    environment = os.environ | {"PYTHONPATH": str(folder), "THREAD_LOGS": str(logs)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, timeout=300)
    processes = {}
    for log in logs.iterdir():
        processes.setdefault(log.name.partition("-")[0], []).append(log.read_text())
    return list(processes.values())


def test_no_process_builds_evaluates_or_frees_on_two_threads(tmp_path):
    processes = threads_by_process(EVERY_USE, tmp_path)
    assert len(processes) == 6  # the caller, four plants, and the tuning
    for stacks in processes:
        assert len(stacks) == 1, "\n".join(stacks)


@pytest.mark.parametrize("mistake", ["casadi.SX.sym('y')", "del leaked"])
def test_the_tracer_notices_building_and_freeing_on_a_second_thread(tmp_path, mistake):
    script = (
        "import casadi, os; from building.casadi_thread import on_casadi_thread\n"
        f"leaked = on_casadi_thread(lambda: casadi.SX.sym('x'))()\n{mistake}\nos._exit(0)"
    )
    assert [len(stacks) for stacks in threads_by_process(script, tmp_path)] == [2]


def multiplier(factor):
    def build():
        x = casadi.SX.sym("x", 50)
        return casadi.Function("times", [x], [factor * casadi.sum1(x)], ["x"], ["y"])

    return BufferedFunction(build)


def fifty_times(factor):
    function = multiplier(factor)
    function.inputs["x"][:] = 1
    function()
    return float(function.outputs["y"][0])


def test_threads_that_build_and_drop_functions_at_once_get_their_own_results():
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(fifty_times, range(400))) == [50.0 * n for n in range(400)]


def test_a_dropped_object_is_freed_on_the_casadi_thread():
    freed_on = []

    class Watched:
        def __del__(self):
            freed_on.append(threading.current_thread().name)

    cycle = [Confined(Watched)]
    cycle.append(cycle)
    del cycle
    gc.collect()
    assert on_casadi_thread(list)(freed_on) == ["casadi"]


def test_a_confined_object_is_refused_to_other_threads():
    handle = Confined(lambda: 42)
    assert on_casadi_thread(handle.get)() == 42
    with pytest.raises(RuntimeError, match="on_casadi_thread"):
        handle.get()


def test_an_error_arrives_with_its_traceback_as_text_and_without_its_frames():
    @on_casadi_thread
    def faulty():
        symbol = casadi.SX.sym("x")
        raise KeyError(symbol.name())

    with pytest.raises(KeyError) as caught:
        faulty()
    assert "in faulty" in caught.value.__notes__[0]
    assert "faulty" not in [entry.name for entry in caught.traceback]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_child_of_a_fork_starts_its_own_thread():
    assert fifty_times(1) == 50
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fifty_times, (2,)).get(60) == 100


def test_ctrl_c_reaches_the_caller_only_once_the_work_has_stopped():
    events = []

    @on_casadi_thread
    def endless():
        time.sleep(0.1)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        try:
            for _ in range(200):
                time.sleep(0.2)
                on_casadi_thread(int)()
        finally:
            events.append("stopped")

    with pytest.raises(KeyboardInterrupt):
        endless()
    assert events == ["stopped"]
