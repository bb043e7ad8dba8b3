"""Work that starts before its results are wanted."""

import os
import subprocess
import sys
import threading

import pytest

from polhode.core.threads import started_map


@pytest.mark.parametrize("threads", ["1", "3"])
def test_a_started_map_keeps_the_order_and_passes_errors_on(monkeypatch, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    with started_map(lambda n: n * n, range(50)) as finish:
        assert finish() == [n * n for n in range(50)]
    with pytest.raises(ZeroDivisionError), started_map(lambda n: 1 / n, range(5)) as finish:
        finish()


def test_a_started_map_works_meanwhile_and_drops_what_is_not_wanted(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    begun, done = threading.Event(), []

    def work(item):
        begun.set()
        threading.Event().wait(0.01)
        done.append(item)

    with started_map(work, range(10_000)):
        assert begun.wait(60)
    assert 0 < len(done) < 10_000


def test_a_blas_that_is_loaded_after_the_first_map_is_limited_too():
    program = """
import numpy, threadpoolctl
from polhode.core.threads import parallel_map
parallel_map(abs, [0])
import scipy.linalg
threadpoolctl.threadpool_limits(2)
(pools,) = parallel_map(lambda _: threadpoolctl.threadpool_info(), [0])
assert {pool["num_threads"] for pool in pools} == {1}, pools
"""
    subprocess.run([sys.executable, "-c", program], check=True, env=os.environ | {"OMP_NUM_THREADS": "2"})
