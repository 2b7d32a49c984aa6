"""Passes over windows on a real cluster of two processes."""

import os
import signal

import attrs
import numpy as np
import pytest
from commands import result_of
from fields import WINDOWED

import oedsur as od

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
]
OPTIONS = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60}
COMMAND = "choose --grid 150x150 --prior exponential:sd=1,length=0.05 --noise-sd 0.25 -n 300"


def test_a_cluster_gives_the_same_design_and_survives_losing_a_worker():
    from distributed import Client, LocalCluster, get_task_stream

    old = np.random.default_rng(0).random((200, 2))
    prior, effort = od.Exponential(1, 0.1), attrs.evolve(WINDOWED, factor=0.2)

    def solve(**options):
        problem = od.Problem.from_field(prior, od.Box((90, 90)), 0.25, existing=old, trend="linear")
        return od.design(problem, 200, effort=effort, **options)

    expected, alone = solve(), result_of(f"{COMMAND} --effort quick")
    with LocalCluster(n_workers=2, threads_per_worker=1, **OPTIONS) as cluster:
        with Client(cluster) as client, get_task_stream(client) as stream:
            victims = list(client.run(os.getpid).values())[:1]

            def kill_a_worker(progress):
                # By then other windows of the same pass are on their way.
                if progress.stage == "searching" and victims:
                    os.kill(victims.pop(), signal.SIGKILL)

            found = solve(progress=kill_a_worker)
        before = cluster.scheduler.n_tasks
        shared = result_of(f"{COMMAND} --effort quick --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > before
    assert not victims
    assert len({task["worker"] for task in stream.data}) >= 2
    assert found.indices.tolist() == expected.indices.tolist()
    assert (found.value, found.bound) == pytest.approx((expected.value, expected.bound), rel=1e-6)
    assert shared["indices"] == alone["indices"]
