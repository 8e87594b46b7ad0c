"""The fixtures of every test."""

import os
import shutil
import sys
from unittest import mock

import numpy as np
import pytest
from filelock import FileLock
from helpers import TINY, invoke, make_images
from hypothesis import settings
from PIL import Image
from processes import save_blank
from quick_hydra import configs_remembered

from bernoulli_cs.data import dataset
from bernoulli_cs.data.photos import photos_source
from bernoulli_cs.support.evidence import WATCH

settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_wandb_folders(tmp_path_factory):
    for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"):
        os.environ[name] = str(tmp_path_factory.mktemp("wandb"))


@pytest.fixture(autouse=True)
def empty_working_folder(tmp_path, monkeypatch):
    """Modules imported from it, as a user's own code is, are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # no test cuts the power
    WATCH.reads.clear()  # else every run looks for an earlier test's code among all modules
    WATCH.begin_run()
    yield
    for name in [name for name in sys.modules if name.startswith("my_")]:
        del sys.modules[name]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def image_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    for number, image in enumerate(make_images(80)):
        Image.fromarray(image).save(folder / f"{number}.png")
    return folder


@pytest.fixture(scope="session")
def data(image_folder):
    """Overrides that select 80 small images."""
    return ["data=folder", f"data.root={image_folder}", "data.size=[16,16]"]


@pytest.fixture(scope="session")
def checkpoint(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("vae")
    places = [f"hydra.run.dir={folder}", f"paths.cache={folder}/cache"]
    assert invoke("train", *data, *TINY, *places, "train.epochs=40").code == 0
    return folder / "checkpoints" / "best.ckpt"


@pytest.fixture(autouse=True)
def blank_figures(request, monkeypatch):
    """Rendering takes much of a small command's time, so only tests marked ``draws`` do it."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", save_blank)


@pytest.fixture(scope="session", autouse=True)
def photographs_decoded_once(tmp_path_factory, worker_id):
    """Every test has an empty cache, and would cut the bundled photographs anew."""
    kept, decode = tmp_path_factory.getbasetemp(), dataset._decode_all
    kept = kept if worker_id == "master" else kept.parent  # which the workers share

    def decode_or_copy(source, shape, path, bits):
        if source.stamp != photos_source().stamp:
            return decode(source, shape, path, bits)
        with FileLock(kept / f"lock-{path.stem}"):
            if not (kept / path.name).exists():
                decode(source, shape, kept / path.name, bits)
        for file in kept.glob(f"{path.stem}.*"):
            shutil.copy(file, path.parent)

    with mock.patch.object(dataset, "_decode_all", decode_or_copy):
        yield


@pytest.fixture(scope="session", autouse=True)
def quick_hydra():
    with configs_remembered():
        yield
