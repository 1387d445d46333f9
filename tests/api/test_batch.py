import itertools
import json
import multiprocessing
import socket
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import popsdp as ps
from deadly_name import DeadlyName
from popsdp.api.workers import WorkerPool
from popsdp.cli import main
from slow_handler import WAIT_SECONDS, slow_handler

x = ps.variable("x")


def parabola(minimum, name=None):
    """The minimum is attained at x = 1, where the multiplier of the constraint is 2."""
    return ps.minimize(x**2 + minimum - 1, [x >= 1], name=name)


def values(items):
    return {item.index: item.result and round(item.result.value, 4) for item in items}


def assert_only_the_deadly_problem_fails(executor, count):
    problems = [parabola(k, DeadlyName("deadly") if k == 1 else None) for k in range(count)]
    items = list(ps.solve_many(problems, executor))
    assert len(items) == count
    assert values(items) == {k: None if k == 1 else k for k in range(count)}
    return next(item.error for item in items if item.index == 1)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 0},
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def pool():
    with WorkerPool(2) as workers:
        yield workers


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as workers:
        yield workers


@pytest.mark.parametrize("kind", [None, "threads", "pool", "client"])
def test_each_input_gets_its_own_result_or_error(request, fixtures, kind):
    executor = kind and request.getfixturevalue(kind)
    sources = [parabola(3), fixtures / "ellipse.gms", "missing.gms", ps.minimize(x**4), 7, parabola(3)]
    items = sorted(
        ps.solve_many(sources, executor, order=1, tighten_bounds=False), key=lambda item: item.index
    )
    assert all(item.source is source for item, source in zip(items, sources, strict=True))
    assert values(items) == {0: 3, 1: -2.25, 2: None, 3: None, 4: None, 5: 3}
    assert [type(item.error) for item in items[2:5]] == [ps.FormatError, ps.OptionError, ps.ModelError]
    result = items[0].result
    assert result[x] == pytest.approx(1, abs=1e-5)
    assert result[result.multiplier(sources[0].constraints[0])] == pytest.approx(2, abs=1e-3)
    assert items[1].result.seconds["read"] > 0


def test_results_come_as_they_finish(threads, monkeypatch):
    release = threading.Event()

    def solve(problem, **options):
        assert problem.name != "slow" or release.wait(20)
        return ps.solve(problem, **options)

    monkeypatch.setattr("popsdp.api.batch.solve", solve)
    lines = []
    items = ps.solve_many([parabola(0, "slow"), parabola(1)], threads, progress=lines.append)
    assert next(items).index == 1
    release.set()
    assert next(items).result.status == "optimal"
    assert lines == ["problem 1: optimal", "problem 0: optimal"]


def test_an_endless_input_is_read_as_needed(threads):
    items = ps.solve_many(map(parabola, itertools.count()), threads)
    assert next(items).result.status == "optimal"
    items.close()


@pytest.mark.parametrize(("options", "expected"), [({}, 4), ({"threads": 3}, 3)])
def test_workers_share_the_cores(threads, monkeypatch, options, expected):
    seen = []
    monkeypatch.setattr("popsdp.api.batch.available_cores", lambda: 9)
    monkeypatch.setattr("popsdp.api.batch.solve", lambda p, threads: seen.append(threads) or ps.solve(p))
    list(ps.solve_many([parabola(0)], threads, **options))
    assert seen == [expected]


def test_mistakes_in_the_call_are_raised_at_once():
    with pytest.raises(ps.OptionError, match="did you mean order"):
        ps.solve_many([], ordr=2)
    with pytest.raises(ps.OptionError, match="executor must be"):
        ps.solve_many([], 4)
    with pytest.raises(ps.ModelError, match="list of problems"):
        ps.solve_many("model.gms")


def test_a_dead_worker_fails_only_its_problem(pool):
    assert "died (exit code 9)" in str(assert_only_the_deadly_problem_fails(pool, 4))


def test_a_broken_process_pool_is_replaced():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert "died" in str(assert_only_the_deadly_problem_fails(executor, 8))


def test_the_command_line_uses_a_scheduler(client, fixtures, capsys):
    files = [str(fixtures / name) for name in ("ellipse.gms", "ellipse.lp")]
    assert main(["solve", *files, "--scheduler", client.scheduler.address, "--json"]) == 0
    documents = map(json.loads, capsys.readouterr().out.splitlines())
    assert {d["file"]: d["value"] for d in documents} == pytest.approx(dict.fromkeys(files, -2.25))


def test_an_unreachable_scheduler_is_one_line(fixtures, capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("popsdp.cli.solve._CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert main(["solve", str(fixtures / "ellipse.gms"), "--scheduler", address]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"cannot reach a Dask scheduler at {address}" in line


def test_a_lost_scheduler_ends_the_batch_and_names_what_was_not_solved(monkeypatch):
    distributed = pytest.importorskip("distributed")
    items, release = [], threading.Event()

    def solve(problem, **options):
        assert problem.name != "held" or release.wait(60)
        return ps.solve(problem, **options)

    monkeypatch.setattr("popsdp.api.batch.solve", solve)
    monkeypatch.setattr("popsdp.api.batch._AHEAD_ON_A_CLUSTER", 3)
    with (
        # The worker too tries to reach the scheduler as it closes, by default for 30 seconds.
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "2s"}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=3,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster.scheduler_address, timeout=2, set_as_default=False) as connected,
    ):
        batch = ps.solve_many([parabola(k, "held" if k else None) for k in range(6)], connected)
        items.append(next(batch))
        cluster.sync(cluster.scheduler.close)
        release.set()
        rest = threading.Thread(target=items.extend, args=(batch,), daemon=True)
        rest.start()
        rest.join(40)
    assert values(items) == {0: 0, **dict.fromkeys(range(1, 6))}
    assert all(
        isinstance(item.error, ps.BackendError) and "scheduler was lost" in str(item.error)
        for item in items[1:]
    )


def test_a_dead_dask_worker_fails_only_its_problem(client):
    assert type(assert_only_the_deadly_problem_fails(client.get_executor(), 4)).__name__ == "KilledWorker"


def test_a_lost_scheduler_is_noticed_after_a_slow_signal_handler(monkeypatch):
    monkeypatch.setattr("popsdp.api.batch._POLL_SECONDS", WAIT_SECONDS)
    future = Future()
    rescue = threading.Timer(30, future.set_result, ["the wait never ended"])

    class Silent(Executor):
        _client = SimpleNamespace(status="running")

        def submit(self, *_, **__):
            timer.start()
            rescue.start()
            return future

    with slow_handler(lambda: setattr(Silent._client, "status", "closed")) as timer:
        (item,) = ps.solve_many([parabola(0)], Silent())
    rescue.cancel()
    assert "connection to the Dask scheduler was lost" in str(item.error)
