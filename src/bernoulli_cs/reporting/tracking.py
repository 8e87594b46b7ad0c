"""Weights & Biases. It never prompts, and its failures never reach the caller."""

import logging
import netrc
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlparse

import numpy as np

from bernoulli_cs.reporting.pictures import to_picture
from bernoulli_cs.settings import Settings

log = logging.getLogger(__name__)


class WandbSettings(Settings):
    mode: Literal["auto", "online", "offline", "disabled"]
    project: str
    entity: str | None
    group: str | None


def _has_key() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False


def resolve_mode(requested: str) -> str:
    """Online only with a key, because without one W&B would stop to ask for it."""
    mode = os.environ.get("WANDB_MODE", "auto") if requested == "auto" else requested
    if mode in ("offline", "dryrun", "disabled"):
        return "offline" if mode == "dryrun" else mode
    if _has_key():
        return "online"
    if mode == "online":
        log.warning("No W&B key found, so logging offline. Run `wandb login` to go online.")
    return "offline"


class Tracker:
    """One W&B run, or none when W&B is disabled or could not start."""

    def __init__(self, run: Any = None) -> None:
        self.run = run

    def attempt(self, action: Callable[[Any], object]) -> None:
        """Call ``action(wandb)`` if there is a run, turning any failure into a warning."""
        if self.run is None:
            return
        import wandb

        try:
            action(wandb)
        except Exception as error:
            log.warning("W&B logging failed (%s). The results on disk are unaffected.", error)

    def log(self, values: Mapping[str, Any]) -> None:
        self.attempt(lambda _: self.run.log(dict(values)))

    def summarise(self, values: Mapping[str, Any]) -> None:
        self.attempt(lambda _: self.run.summary.update(dict(values)))

    def plot_against(self, series: str, x: str) -> None:
        """Make ``x`` the horizontal axis of the metrics that match the glob ``series``."""
        self.attempt(lambda _: self.run.define_metric(series, step_metric=x))

    def log_table(self, name: str, frame: Any) -> None:
        def build(wandb: Any) -> Any:
            # W&B types a column by its values, and rejects text mixed with numbers.
            mixed = [c for c in frame if frame[c].dtype.kind not in "biuf"]
            return wandb.Table(
                dataframe=frame.fillna(dict.fromkeys(mixed, "")).astype(dict.fromkeys(mixed, str))
            )

        self.attempt(lambda wandb: self.run.log({name: build(wandb)}))

    def log_image(self, name: str, image: Path | np.ndarray, caption: str | None = None) -> None:
        source = str(image) if isinstance(image, Path) else to_picture(image)
        self.attempt(lambda wandb: self.run.log({name: wandb.Image(source, caption=caption)}))

    def log_chart(self, name: str, build: Callable[[], Any]) -> None:
        self.attempt(lambda wandb: self.run.log({name: wandb.Plotly(build())}))


def _start(mode: str, **options: Any) -> Any:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    try:
        import wandb

        quiet = wandb.Settings(
            silent=mode == "offline",
            console="off",
            init_timeout=30,
            disable_git=True,
            x_disable_stats=True,
            x_save_requirements=False,
        )
        return wandb.init(mode=mode, reinit="create_new", settings=quiet, **options)  # type: ignore[arg-type]
    except Exception as error:
        log.warning("W&B could not start %s (%s).", mode, error)
        return _start("offline", **options) if mode == "online" else None


@contextmanager
def track(
    settings: WandbSettings,
    folder: Path,
    *,
    name: str,
    job_type: str,
    config: Mapping[str, Any],
    group: str | None = None,
) -> Iterator[Tracker]:
    """A run stored under ``folder/wandb``: always finished, and marked failed on an exception."""
    tracker = Tracker()
    if (mode := resolve_mode(settings.mode)) != "disabled":
        tracker.run = _start(
            mode,
            dir=str(folder),
            project=settings.project,
            entity=settings.entity,
            group=settings.group or group,
            name=name,
            job_type=job_type,
            config=dict(config),
        )
    exit_code = 1
    try:
        yield tracker
        exit_code = 0
    finally:
        tracker.attempt(lambda _: tracker.run.finish(exit_code=exit_code))
