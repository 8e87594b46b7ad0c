import shutil
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import torch
from helpers import (
    ROOT,
    TINY,
    composed,
    read_wandb_runs,
    refuse,
    run_process,
    start,
    succeed,
)
from torch.distributions import Normal, kl_divergence

from bernoulli_cs.support.settings import validate
from bernoulli_cs.vae.checkpoint import load_decoder
from bernoulli_cs.vae.module import TrainSettings, VaeModule
from bernoulli_cs.vae.networks import Architecture


def test_training_learns_and_describes_itself(checkpoint):
    content = torch.load(checkpoint, weights_only=True)
    assert content["bernoulli_cs"]["architecture"] == {
        "name": "conv",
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
    assert load_decoder(Path("out/checkpoints/best.ckpt"))[1](torch.zeros(2, 6)).shape == (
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
    process = start("train", *overrides, "train.epochs=1000").process
    while not Path("vae/last.ckpt").exists() and process.is_alive():
        time.sleep(0.05)
    process.kill()
    process.join()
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
    process = start("train", *overrides).process
    while not Path("vae/last.ckpt").exists() and process.is_alive():
        time.sleep(0.05)
    process.terminate()
    process.join()
    assert process.exitcode == 143


def test_divergence_stops_at_once_and_keeps_the_last_good_checkpoint(data, monkeypatch):
    assert "diverged in epoch 0" in refuse("train", *data, *TINY, "train.learning_rate=1000")
    step = VaeModule.training_step
    monkeypatch.setattr(
        VaeModule, "training_step", lambda s, images: step(s, images / (s.global_step < 9))
    )
    assert "diverged in epoch 2" in refuse("train", *data, *TINY, "checkpoint_dir=vae")
    assert torch.load("vae/last.ckpt", weights_only=True)["epoch"] == 1
    assert load_decoder(Path("vae/best.ckpt"))[1](torch.zeros(1, 6)).isfinite().all()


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
    assert load_decoder(Path("vae/best.ckpt"))[1](torch.zeros(1, 6)).dtype == torch.float32


@pytest.mark.parametrize("flip", [True, False])
def test_training_sees_the_images_and_their_left_right_mirrors_alone(flip):
    settings = validate(TrainSettings, dict(composed(f"train.flip={flip}", name="train").train))
    module = VaeModule(Architecture(shape=(3, 8, 8), code_size=3, widths=(4,)), settings)
    images, seen = torch.rand(200, 3, 8, 8), []
    module.log = lambda *_, **__: None
    module.encoder.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    module.training_step(images)
    module.validation_step(images)
    mirrors = torch.from_numpy(images.numpy()[:, :, :, ::-1].copy())
    is_kept, is_mirrored = ((seen[0] == one).flatten(1).all(1) for one in (images, mirrors))
    assert (is_kept | is_mirrored).all() and all(torch.equal(one, images) for one in seen[1:])
    assert is_mirrored.float().mean() == pytest.approx(0.5 if flip else 0, abs=0.12)


@pytest.mark.parametrize("model", ["model=upsample", "model.target=my_vae.build"])
def test_other_models_train_resume_and_are_swept_by_both_solvers(data, model):
    shutil.copy(ROOT / "examples" / "my_vae.py", ".")
    training = [*data, *TINY, model, "checkpoint_dir=vae", "resume=true"]
    succeed("train", *training, "train.epochs=4")
    succeed("train", *training, "train.epochs=8")
    assert torch.load("vae/last.ckpt", weights_only=True)["epoch"] == 7
    sweep = ["-m", "prior=generative", "prior.checkpoint=vae/best.ckpt", "coherence.pairs=32"]
    sweep += ["m=200", "trials=2", "solver=fast,reference", "hydra.sweep.dir=out"]
    if "target" in model:
        sys.modules.pop("my_vae")
        assert "prior.model=my_vae.build" in refuse("recover", *sweep)
        assert "my_vae" not in sys.modules
        sweep.append("prior.model=my_vae.build")
    succeed("recover", *sweep)
    assert pd.read_csv("out/trials.csv").rel_error.max() < 1e-3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("coarse, code_size), decoder", "coarse, code_size)", "two nn.Modules"),
        (".chunk(2, dim=1)", "", "(mean, log variance)"),
        ("shape[0] * FACTOR**2", "FACTOR**2", "shape (1, 16, 16)"),
        ("nn.Sigmoid()", "nn.Sigmod()", "my_vae.py, line"),
    ],
)
def test_a_bad_model_is_explained(data, old, new, cause):
    Path("my_vae.py").write_text((ROOT / "examples" / "my_vae.py").read_text().replace(old, new))
    assert cause in refuse("train", *data, *TINY, "model.target=my_vae.build")


def test_resuming_on_other_images_is_refused_but_not_on_a_copy(data, checkpoint, image_folder):
    shutil.copytree(checkpoint.parent, "vae")
    shutil.copytree(image_folder, "copy")
    again = [*data, *TINY, "checkpoint_dir=vae", "resume=true", "train.epochs=41", "data.root=copy"]
    succeed("train", *again)
    shutil.copy("copy/1.png", "copy/0.png")
    assert "other images" in refuse("train", *again)
