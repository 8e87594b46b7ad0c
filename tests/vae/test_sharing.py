import itertools
from types import SimpleNamespace

import pytest
import torch

from bernoulli_cs.vae import sharing

pytestmark = pytest.mark.skipif(not sharing.STATISTICS.exists(), reason="needs Linux")


def test_threads_follow_the_free_cores(monkeypatch):
    clocks, others, chosen = itertools.count(-99), iter([0, 0.1, 2, 9, 9]), []
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(4))
    monkeypatch.setattr(sharing, "read_usage", lambda: sharing.Usage(next(clocks), next(others)))
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    monkeypatch.setattr(torch, "set_num_threads", chosen.append)
    callback = sharing.ShareCores()
    callback.on_train_start(SimpleNamespace(world_size=1), torch.zeros(1))
    for _ in range(4):
        callback.on_train_batch_end()
    assert chosen == [3, 2, 1, 3]
