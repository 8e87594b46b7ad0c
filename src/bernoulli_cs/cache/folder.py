"""Where results are kept: on disk under their facts and their code, and in memory for a run."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from filelock import FileLock

from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import digest_of
from bernoulli_cs.support.memo import Memo
from bernoulli_cs.support.settings import Facts
from bernoulli_cs.support.source_code import source_code

log = logging.getLogger(__name__)
T = TypeVar("T")
CODE = "code"  # the fact that holds the digest of the source


@dataclass(frozen=True, eq=False)
class Cache:
    """Without a ``folder``, nothing is written."""

    folder: Path | None = None
    memo: Memo = field(default_factory=Memo)

    def path(self, kind: str, facts: Facts) -> Path:
        """KIND/SETTINGS-CODE, so that what other code made of the same settings lies beside it."""
        assert self.folder is not None
        settings = {key: value for key, value in facts.items() if key != CODE}
        return self.folder / kind / f"{digest_of(settings)}-{facts[CODE]}"

    def note_changed_code(self, path: Path) -> None:
        """Say, once in a run, that the result at ``path`` is only missing because of an edit."""
        settings = path.name.partition("-")[0]
        if not path.exists() and any(path.parent.glob(f"{settings}-*{path.suffix}")):
            message = "The code has changed, so stored results are computed again. They are kept."
            self.memo.keep("notes", message, lambda: log.info(message))

    def stored(
        self,
        kind: str,
        facts: Callable[[], Facts],
        compute: Callable[[], T],
        read: Callable[[Path], T],
        write: Callable[[Path, T], None],
        suffix: str = ".npz",
    ) -> T:
        """One file. Processes that share the folder compute it once."""
        if self.folder is None:
            return compute()
        path = self.path(kind, facts()).with_suffix(suffix)

        def read_or_compute() -> T:
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_suffix(".lock")):
                if path.exists():
                    try:
                        return read(path)
                    except (InputError, KeyError):
                        log.warning("The cached %s is damaged; computing it again.", path)
                self.note_changed_code(path)
                result = compute()
                source_code(self.memo).confirm_loaded()
                write(path, result)
            return result

        return self.memo.keep(kind, path, read_or_compute, most=16)
