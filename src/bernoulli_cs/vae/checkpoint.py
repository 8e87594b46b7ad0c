"""The checkpoint format: a Lightning checkpoint that describes its own architecture."""

from pathlib import Path
from typing import Any

import torch

from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import check_format_version, provenance, unreadable
from bernoulli_cs.vae.networks import Architecture, Decoder

FORMAT_VERSION = 1
KEY = "bernoulli_cs"


def describe(architecture: Architecture, training: dict[str, Any]) -> dict[str, Any]:
    """The entry under ``KEY``. Plain types only, so that ``weights_only=True`` loads it."""
    return {
        "format_version": FORMAT_VERSION,
        "architecture": architecture.model_dump(mode="json"),
        "training": training,
        **provenance(),
    }


def read_checkpoint(path: Path) -> tuple[Architecture, dict[str, Any]]:
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except PermissionError:
        raise
    except Exception:  # torch raises half a dozen types for a file that is not its own
        raise unreadable(path) from None
    if not isinstance(content, dict) or KEY not in content:
        raise InputError(f"{path} was not written by bcs-train. Train a checkpoint with it.")
    check_format_version(content[KEY].get("format_version"), FORMAT_VERSION, path)
    return Architecture(**content[KEY]["architecture"]), content


def load_decoder(path: Path) -> Decoder:
    """The frozen decoder of a checkpoint, on the CPU. Does not import Lightning."""
    architecture, content = read_checkpoint(path)
    weights = {
        name.removeprefix("decoder."): tensor
        for name, tensor in content.get("state_dict", {}).items()
        if name.startswith("decoder.")
    }
    decoder = Decoder(architecture)
    try:
        decoder.load_state_dict(weights)
    except RuntimeError:
        raise InputError(f"{path} does not match its own architecture. Train it again.") from None
    if not all(tensor.isfinite().all() for tensor in weights.values()):
        raise InputError(f"{path} holds NaN weights. Train again with a lower train.learning_rate.")
    decoder.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    return decoder.eval().requires_grad_(False)
