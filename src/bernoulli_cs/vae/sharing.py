"""Training on the cores that other processes leave free."""

import os
import time
from pathlib import Path
from typing import Any, NamedTuple

import pytorch_lightning as pl
import torch

STATISTICS = Path("/proc/stat")
INTERVAL = 0.5  # seconds between looks


class Usage(NamedTuple):
    """Running totals, in seconds: of the clock, and of other processes on our cores."""

    clock: float
    others: float


def read_usage() -> Usage:
    cores = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    rows = (line.split() for line in STATISTICS.read_text().splitlines())
    ticks = sum(int(count) for name, *counts in rows if name in cores for count in counts[:3])
    return Usage(time.monotonic(), ticks / os.sysconf("SC_CLK_TCK") - time.process_time())


class ShareCores(pl.Callback):
    """Every layer waits for its slowest thread, so one on a busy core costs more than it gives.

    The number of threads changes the rounding. Set OMP_NUM_THREADS to fix it.
    """

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        is_alone = module.device.type == "cpu" and trainer.world_size == 1
        is_free = is_alone and STATISTICS.exists() and "OMP_NUM_THREADS" not in os.environ
        self.most, self.last = torch.get_num_threads(), read_usage() if is_free else None

    def on_train_batch_end(self, *_: Any) -> None:  # type: ignore[override]
        if self.last is None or time.monotonic() < self.last.clock + INTERVAL:
            return
        now = read_usage()
        busy = (now.others - self.last.others) / (now.clock - self.last.clock)
        free = round(len(os.sched_getaffinity(0)) - busy)
        torch.set_num_threads(max(1, min(self.most, free)))
        self.last = now
