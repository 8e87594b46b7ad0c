import shutil
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
import torch
from helpers import TINY, command_line, composed, read_wandb_runs, refuse, run_process, succeed
from torch.distributions import Normal, kl_divergence

from bernoulli_cs.support.settings import validate
from bernoulli_cs.vae.checkpoint import load_decoder
from bernoulli_cs.vae.module import TrainSettings, VaeModule
from bernoulli_cs.vae.networks import Architecture


def test_training_learns_and_describes_itself(checkpoint):
    content = torch.load(checkpoint, weights_only=True)
    assert content["bernoulli_cs"]["architecture"] == {
        "shape": [3, 16, 16],
        "code_size": 6,
        "widths": [16, 8],
    }
    losses = pd.read_csv(next(checkpoint.parents[1].rglob("metrics.csv")))["val/loss"].dropna()
    assert losses.iloc[-1] < 0.8 * losses.iloc[0]
    assert content["epoch"] == losses.argmin()
    assert torch.load(checkpoint.with_name("last.ckpt"), weights_only=True)["epoch"] == 39


def test_odd_sizes_train_and_log_to_wandb(data):
    succeed(
        "train",
        *data,
        *TINY,
        "data.size=[13,10]",
        "data.channels=1",
        "train.epochs=2",
        "hydra.run.dir=out",
        "wandb.mode=offline",
    )
    assert load_decoder(Path("out/checkpoints/best.ckpt"))(torch.zeros(2, 6)).shape == (
        2,
        1,
        13,
        10,
    )
    (run,) = read_wandb_runs("out")
    metrics = pd.read_csv(next(Path("out").rglob("metrics.csv")))
    assert run.last("val/psnr") == pytest.approx(metrics["val/psnr"].dropna().iloc[-1])
    assert run.media("samples").exists() and run.media("reconstructions").exists()
    assert (run.exit_code, run.config["train"]["epochs"]) == (0, 2)


def test_training_resumes_after_a_kill(data):
    overrides = [*data, *TINY, "checkpoint_dir=vae", "wandb.mode=disabled", "resume=true"]
    process = subprocess.Popen(
        command_line("train", *overrides, "train.epochs=1000"), stdout=subprocess.DEVNULL
    )
    while not Path("vae/last.ckpt").exists() and process.poll() is None:
        time.sleep(0.05)
    process.kill()
    process.wait()
    reached = torch.load("vae/last.ckpt", weights_only=True)["epoch"]
    assert "resume=true" in refuse("train", *overrides, "resume=false")
    assert "model.*" in refuse("train", *overrides, "model.code_size=7")
    assert "learning_rate=0.01" in refuse("train", *overrides, "train.learning_rate=0.5")
    succeed("train", *overrides, f"train.epochs={reached + 3}", "hydra.run.dir=out")
    metrics = pd.read_csv(next(Path("out").rglob("metrics.csv"))).dropna(subset="val/loss")
    assert metrics.epoch.tolist() == [reached + 1, reached + 2]


@pytest.mark.parametrize("strategy", ["ddp", "ddp_spawn"])
def test_ddp_on_two_cpu_processes(data, strategy):
    output = run_process(
        "train",
        *data,
        *TINY,
        "train.epochs=2",
        "trainer.devices=2",
        f"trainer.strategy={strategy}",
        "hydra.run.dir=out",
    )
    assert output.count("Test PSNR") == 1 and len(read_wandb_runs("out")) == 1
    # 64 training images in batches of 16: two steps an epoch, not four.
    assert torch.load("out/checkpoints/last.ckpt", weights_only=True)["global_step"] == 4


@pytest.mark.parametrize(
    ("override", "cause"),
    [("trainer.precision=7", "Precision"), ("resume=absent.ckpt", "does not exist")],
)
def test_bad_training_settings(data, override, cause):
    assert cause in refuse("train", *data, *TINY, override)


def test_a_pickled_payload_is_never_run():
    class Payload:
        def __reduce__(self):
            return Path.touch, (Path("ran"),)

    torch.save({"bernoulli_cs": Payload()}, "other.ckpt")
    assert "other.ckpt" in refuse("recover", "prior=generative", "prior.checkpoint=other.ckpt")
    assert not Path("ran").exists()


def test_the_loss_is_squared_error_plus_the_weighted_kl():
    settings = validate(TrainSettings, dict(composed("train.kl_weight=0.3", name="train").train))
    module = VaeModule(Architecture(shape=(1, 8, 8), code_size=3, widths=(4,)), settings)
    module.log, images = lambda *_, **__: None, 9 * torch.rand(5, 1, 8, 8)
    mean, log_variance = module.encoder(images)
    posterior = Normal(mean, (log_variance / 2).exp())
    torch.manual_seed(0)
    code = mean + posterior.scale * torch.randn_like(mean)
    error = torch.nn.functional.mse_loss(module.decoder(code), images, reduction="sum")
    kl = kl_divergence(posterior, Normal(0, 1)).sum()
    torch.manual_seed(0)
    assert (5 * module._loss(images, "val") - error).item() == pytest.approx(
        0.3 * kl.item(), rel=0.02
    )


def test_sigterm_is_not_success(data):
    overrides = [*data, *TINY, "checkpoint_dir=vae", "wandb.mode=disabled", "train.epochs=1000"]
    process = subprocess.Popen(command_line("train", *overrides), stdout=subprocess.DEVNULL)
    while not Path("vae/last.ckpt").exists() and process.poll() is None:
        time.sleep(0.05)
    process.terminate()
    assert process.wait() == 143


def test_divergence_stops_at_once_and_keeps_the_last_good_checkpoint(data, monkeypatch):
    assert "diverged in epoch 0" in refuse("train", *data, *TINY, "train.learning_rate=1000")
    step = VaeModule.training_step
    monkeypatch.setattr(
        VaeModule, "training_step", lambda s, images: step(s, images / (s.global_step < 9))
    )
    assert "diverged in epoch 2" in refuse("train", *data, *TINY, "checkpoint_dir=vae")
    assert torch.load("vae/last.ckpt", weights_only=True)["epoch"] == 1
    assert load_decoder(Path("vae/best.ckpt"))(torch.zeros(1, 6)).isfinite().all()


def test_under_slurm_a_strangers_checkpoint_is_ignored_and_tasks_are_checked(
    data, checkpoint, monkeypatch
):
    for name, value in {"NTASKS": "1", "JOB_NAME": "vae", "JOB_ID": "7", "PROCID": "0"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    for name in ("NODEID", "LOCALID"):
        monkeypatch.setenv(f"SLURM_{name}", "0")
    shutil.copy(checkpoint, "hpc_ckpt_1.ckpt")
    succeed("train", *data, *TINY, "train.epochs=1", "checkpoint_dir=vae")
    assert torch.load("vae/last.ckpt", weights_only=True)["global_step"] == 4
    assert "SLURM_NTASKS is 1" in refuse("train", *data, *TINY, "trainer.devices=2")


@pytest.mark.parametrize("precision", ["64-true", "bf16-true"])
def test_true_precisions_train(data, precision):
    succeed(
        "train",
        *data,
        *TINY,
        f"trainer.precision={precision}",
        "train.epochs=1",
        "checkpoint_dir=vae",
    )
    assert load_decoder(Path("vae/best.ckpt"))(torch.zeros(1, 6)).dtype == torch.float32
