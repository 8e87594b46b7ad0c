"""Running Lightning: the trainer, checkpoints, resuming and picture logging."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from lightning_fabric.plugins import TorchCheckpointIO
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.callbacks import ModelCheckpoint, TQDMProgressBar
from pytorch_lightning.loggers import Logger
from torchvision.utils import make_grid

from bernoulli_cs.errors import InputError
from bernoulli_cs.files import atomic_path
from bernoulli_cs.settings import Settings
from bernoulli_cs.vae.checkpoint import KEY, read_checkpoint
from bernoulli_cs.vae.datamodule import ImageDataModule
from bernoulli_cs.vae.module import VaeModule

PictureSink = Callable[[str, np.ndarray], None]
FIXED_ON_RESUME = ("learning_rate", "weight_decay", "kl_weight", "batch_size")


class TrainerSettings(Settings):
    accelerator: str
    devices: int | str | tuple[int, ...]
    num_nodes: int
    strategy: str
    precision: str | int


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning stages a checkpoint in the system's temporary folder; that move is not atomic."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        content = io.BytesIO()
        torch.save(checkpoint, content)
        with atomic_path(Path(path)) as temporary:
            temporary.write_bytes(content.getbuffer())


class Pictures(pl.Callback):
    """After each validation, hands reconstructions and samples to ``sink`` as (C, H, W) grids."""

    def __init__(self, images: np.ndarray, sink: PictureSink) -> None:
        self.images = torch.from_numpy(images).float()
        self.sink = sink

    def on_validation_end(self, trainer: pl.Trainer, module: Any) -> None:
        if not trainer.is_global_zero:
            return
        images = self.images.to(module.device)
        size = (24, module.decoder.architecture.code_size)
        codes = torch.randn(size, generator=torch.Generator().manual_seed(0)).to(module.device)
        for name, batch, columns in (
            ("reconstructions", torch.cat([images, module(images)]), len(images)),
            ("samples", module.decoder(codes), 8),
        ):
            self.sink(name, make_grid(batch.float(), nrow=columns).clamp(0, 1).cpu().numpy())


def _precision(settings: TrainerSettings) -> Any:
    if settings.precision != "auto":
        return settings.precision
    if settings.accelerator != "cpu" and torch.cuda.is_available():
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        # Emulated bfloat16 is many times slower than float32.
        native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return "bf16-mixed" if native else "32-true"


def build_trainer(
    settings: TrainerSettings, epochs: int, folder: Path, loggers: list[Logger], pictures: Pictures
) -> pl.Trainer:
    """A trainer that keeps ``best.ckpt`` (by validation loss) and ``last.ckpt`` in ``folder``."""
    keep: dict[str, Any] = {"dirpath": folder, "enable_version_counter": False}
    try:
        return pl.Trainer(
            accelerator=settings.accelerator,
            devices=list(d) if isinstance(d := settings.devices, tuple) else d,
            num_nodes=settings.num_nodes,
            strategy=settings.strategy,
            precision=_precision(settings),
            max_epochs=epochs,
            logger=loggers,
            log_every_n_steps=20,
            num_sanity_val_steps=0,
            enable_model_summary=False,
            plugins=[AtomicCheckpointIO()],
            callbacks=[
                ModelCheckpoint(filename="best", monitor="val/loss", **keep),
                ModelCheckpoint(filename="last", **keep),
                TQDMProgressBar(refresh_rate=20),
                pictures,
            ],
        )
    except (ValueError, MisconfigurationException) as error:
        raise InputError(f"Lightning refuses the trainer settings: {error}") from None


def _check_resumable(path: Path, module: VaeModule) -> None:
    """The restored optimizer and best score would silently override or misjudge a change."""
    architecture, content = read_checkpoint(path)
    if architecture != module.decoder.architecture:
        raise InputError(f"{path} has {architecture}. Repeat its model.* and data.* overrides.")
    for key, before in content[KEY].get("training", {}).items():
        if key in FIXED_ON_RESUME and before != getattr(module.settings, key):
            raise InputError(f"{path} used train.{key}={before}. Keep that, or start afresh.")


def fit(
    trainer: pl.Trainer, module: VaeModule, data: ImageDataModule, folder: Path, resume: Path | None
) -> tuple[Path, float]:
    """Train, and return the best checkpoint with its mean PSNR on the test images in dB."""
    if resume is not None:
        _check_resumable(resume, module)
    with warnings.catch_warnings():
        # Loader workers only take cores from training: the images are already decoded.
        warnings.filterwarnings("ignore", ".*does not have many workers")
        warnings.filterwarnings("ignore", ".*(exists and is not empty|logging interval|LeafSpec)")
        trainer.fit(module, datamodule=data, ckpt_path=resume, weights_only=True)
        best = folder / "best.ckpt"
        if resume is not None and not best.exists():  # resumed elsewhere, with no epoch left
            best = resume
        (scores,) = trainer.test(module, data, ckpt_path=best, verbose=False, weights_only=True)
    return best, float(scores["test/psnr"])
