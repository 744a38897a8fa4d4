import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict

import psutil
import pytest

from heatshift import HeatshiftError, load_scenario, simulate
from heatshift.studies.jobs import JobMaker
from heatshift.studies.runner import Failure, ResultCache, Runner, attempt, choose_backend

from study_support import ScriptedJob
from support import (
    COMMAND,
    Errand,
    eventually,
    flags,
    has_ended,
    run_command,
    winter,
    write_files,
)

VOLUMES_L = [200, 400, 800, 1600]
VARY = ["--vary", "tank.volume_l=" + ",".join(map(str, VOLUMES_L))]


def runner(folder, jobs=1):
    return Runner(choose_backend(jobs, None), ResultCache(folder))


def test_finished_runs_are_kept_and_failed_or_damaged_ones_are_run_again(tmp_path):
    jobs = [Errand("a"), Errand("raise"), Errand("b"), Errand("a")]
    outcomes = runner(tmp_path).run(jobs)
    assert outcomes == [
        {"done": "a"},
        Failure("ValueError: on purpose"),
        {"done": "b"},
        {"done": "a"},
    ]
    (tmp_path / "b.json").write_text('{"format_version": 1, "ke')
    again = runner(tmp_path)
    assert again.run(jobs) == outcomes
    assert again.reused == 1


def test_a_job_that_kills_its_worker_fails_alone(tmp_path):
    first, dying, *rest = runner(tmp_path, 2).run([Errand(n) for n in ("a", "die", "b", "c")])
    assert [first, *rest] == [{"done": name} for name in "abc"]
    assert "died" in dying.message


def test_a_job_whose_worker_dies_once_succeeds_on_the_second_try(tmp_path):
    (tmp_path / "once").touch()
    assert runner(tmp_path / "runs", 2).run([ScriptedJob("a", tmp_path / "once")]) == [
        {"done": "a"}
    ]
    assert not (tmp_path / "once").exists()


def test_an_interruption_ends_busy_workers_and_keeps_what_was_finished(tmp_path):
    before, workers = set(psutil.Process().children()), []

    def interrupt(task, share):
        if share:
            workers.extend(set(psutil.Process().children()) - before)
            raise KeyboardInterrupt

    jobs = [
        ScriptedJob("slow", seconds=600),
        ScriptedJob("quick"),
        ScriptedJob("later", seconds=600),
    ]
    with pytest.raises(KeyboardInterrupt):
        Runner(choose_backend(2, None), ResultCache(tmp_path), interrupt).run(jobs)
    assert len(workers) == 2
    assert not any(worker.is_running() for worker in workers)
    assert [path.name for path in tmp_path.iterdir()] == ["quick.json"]


def test_a_worker_with_other_code_refuses():
    assert "another version" in attempt(Errand("a"), "some other fingerprint").message


def test_a_key_follows_every_input_but_not_a_files_name(files, tmp_path, monkeypatch):
    def key(data=files, **settings):
        return JobMaker(load_scenario(None, {"data": data}))(settings).key

    edited = winter(6)
    edited.iloc[100, 1] += 0.1
    original = key()
    assert key(write_files(winter(6), tmp_path / "copy"), name="Other") == original
    others = [key(seed=1), key(**{"run.days": 2}), key(**{"tariff.vat_pct": 7})]
    others.append(key(write_files(edited, files["prices"].parent)))
    monkeypatch.setattr("heatshift.studies.jobs.code_fingerprint", lambda: "new code")
    assert len({original, *others, key()}) == 6


def swept(files, out, *more):
    done = run_command("sweep", *flags(files), *VARY, "--days=3", "--json", "--out", out, *more)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["runs"]


@pytest.mark.long
def test_results_are_the_same_on_threads_processes_and_a_cluster_that_loses_a_worker(
    files, tmp_path
):
    from distributed import Client

    def score(volume_l):
        run = simulate(**files, days=3, settings={"tank.volume_l": volume_l}, baseline=False).result
        return asdict(run.score)

    in_turn = swept(files, tmp_path / "one", "--jobs", 1)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(score, VOLUMES_L)) == [run["result"] for run in in_turn]
    assert swept(files, tmp_path / "pool", "--jobs", 4) == in_turn

    with ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1"]
            quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen([*command, *quiet], stderr=subprocess.DEVNULL, cwd=tmp_path)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        card = tmp_path / "scheduler.json"
        dask("scheduler", "--port", 0, "--scheduler-file", card)
        eventually(lambda: card.exists() and card.read_text().rstrip().endswith("}"), 120)
        address = json.loads(card.read_text())["address"]
        workers = [dask("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(swept, files, tmp_path / "cluster", "--scheduler", address)
            eventually(lambda: running.done() or all(client.processing().values()), 120)
            assert not running.done()
            workers[0].kill()
            assert running.result() == in_turn


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.long
def test_an_interrupted_sweep_leaves_no_worker_and_resumes(files, tmp_path, number):
    out = tmp_path / "out"
    arguments = ["sweep", *flags(files), *VARY, "--jobs", "2", "--out", str(out)]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.DEVNULL) as first:
        eventually(lambda: list(out.glob("runs/*.json")), 120)
        workers = psutil.Process(first.pid).children()
        os.kill(first.pid, number)
    assert len(workers) >= 2
    assert all(map(has_ended, workers))
    kept = {path: path.stat().st_mtime_ns for path in out.glob("runs/*.json")}
    assert len(kept) < 8
    assert not (out / "report.html").exists()
    assert f"{len(kept)} finished runs were taken" in run_command(*arguments).stderr
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert (out / "sweep.csv").read_text().count("\n") == 5


def test_a_missing_extra_gives_the_line_that_installs_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(HeatshiftError, match=r'pip install "heatshift\[cluster\]"'):
        Runner(choose_backend(None, "tcp://127.0.0.1:1"), ResultCache(tmp_path)).run([Errand("a")])
