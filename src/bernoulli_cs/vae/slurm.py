"""One checkpoint folder for all the tasks of a Slurm job, and for the job when it is requeued."""

import json
import os
from pathlib import Path

from filelock import FileLock

from bernoulli_cs.support.files import write_json


def is_requeued() -> bool:
    return os.environ.get("SLURM_RESTART_COUNT", "0") != "0"


def agreed_folder(own: Path, meeting_place: Path) -> Path:
    """Each start of a command has its ``own`` timestamped folder. The first to come names it.

    ``meeting_place`` belongs to this job and these settings alone.
    """
    if "SLURM_JOB_ID" not in os.environ:
        return own
    note, step = meeting_place / "folder.json", os.environ.get("SLURM_STEP_ID")
    has_other_tasks = step is not None and os.environ.get("SLURM_NTASKS", "1") != "1"
    meeting_place.mkdir(parents=True, exist_ok=True)
    with FileLock(note.with_suffix(".lock")):
        if note.exists():
            first = json.loads(note.read_bytes())
            if is_requeued() or (has_other_tasks and first["step"] == step):
                return Path(first["folder"])
        write_json(note, {"format_version": 1, "step": step, "folder": str(own.absolute())})
    return own
