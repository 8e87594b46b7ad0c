"""What the user's code has really run and read in this process.

Python reports each module that it runs and each file that it opens, so nothing is guessed from
source text. A file that a C library opens is not reported; repeating a trial catches that.
"""

import hashlib
import os
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from bernoulli_cs.support import source_code
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import digest_of, file_stamp

Reads = dict[str, str]  # "KIND NAME" to a digest. The kinds are code, file, library and variable

STANDARD = (sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"))
INSTALLED = (sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))
NOT_INPUTS = ("/dev/", "/proc/", "/sys/")
# What these folders of ours open, they have not opened for a part.
CALLERS = tuple(f"{source_code.PACKAGE / name}{os.sep}" for name in ("cli", "sweep", "data"))
PRESENTING = ("bernoulli_cs.cli", "bernoulli_cs.reporting")
WRITING = os.O_WRONLY | os.O_RDWR


def _is_installed(name: str) -> bool:
    return "-packages" in name or name.startswith(INSTALLED)


@cache
def is_users(name: str) -> bool:
    """Whether a source file is neither ours, nor Python's, nor an installed library's."""
    is_known = name.startswith((*STANDARD, f"{source_code.PACKAGE}{os.sep}")) or _is_installed(name)
    return not is_known and Path(name).is_file()


@cache
def _contents(path: Path, stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]


def _present_digest(read: str) -> str:
    kind, _, name = read.partition(" ")
    if kind == "variable":
        return digest_of(os.environ.get(name))[:12]  # never the value, which may be a secret
    with suppress(OSError):
        if kind == "code":
            return source_code.parsed(Path(name).read_bytes()).digest[:12]
        if kind == "library":  # an upgrade writes its files anew
            return digest_of(file_stamp(Path(name))[:2])[:12]
        if Path(name).is_file():  # reading a pipe would empty it
            return _contents(Path(name), file_stamp(Path(name)))
    return "absent"


class _Environment(os._Environ):
    def __getitem__(self, name: str) -> str:
        frame: Any = sys._getframe(1)
        while frame.f_globals.get("__name__") in ("os", "collections.abc"):
            frame = frame.f_back
        if WATCH.owns(frame.f_code.co_filename):
            WATCH.reads.setdefault(read := f"variable {name}", _present_digest(read))
        return super().__getitem__(name)


class Watch:
    """It costs nothing until a part of the user's is imported."""

    def __init__(self) -> None:
        self.reads: Reads = {}
        self.ignored: tuple[str, ...] = NOT_INPUTS
        self._packages: set[str] = set()
        self._written: set[str] = set()
        self._changed: set[str] = set()
        self._thread = threading.local()

    def start(self, module: str) -> None:
        """``module`` counts as the user's, even if its package is installed like a library."""
        if not self._packages:
            sys.addaudithook(self._on_event)
            os.environ.__class__ = _Environment
        self._packages.add(module.partition(".")[0])

    def begin_run(self) -> None:
        """Forget an earlier run of this process, but for the modules that are still loaded."""
        if self.reads:  # listing the modules is slow
            loaded = {f"code {vars(one).get('__file__')}" for one in _loaded_modules().values()}
            self.reads = {read: digest for read, digest in self.reads.items() if read in loaded}
        self._written, self._changed = set(), set()

    @contextmanager
    def ignoring_files(self) -> Iterator[None]:
        before, self.ignored = self.ignored, ("",)
        try:
            yield
        finally:
            self.ignored = before

    def owns(self, file: str) -> bool:
        _, _, inside = file.rpartition(f"-packages{os.sep}")
        return is_users(file) or inside.partition(os.sep)[0].removesuffix(".py") in self._packages

    def _is_under_users_code(self, frame: FrameType | None) -> bool:
        while frame and not frame.f_code.co_filename.startswith(CALLERS):
            if self.owns(frame.f_code.co_filename):
                return True
            frame = frame.f_back
        return False

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("exec", "open") or getattr(self._thread, "is_busy", False):
            return
        self._thread.is_busy = True  # taking a digest opens the file too
        try:
            if event == "open" and not isinstance(arguments[0], int):
                self._opened(os.fsdecode(arguments[0]), is_writing=bool(arguments[2] & WRITING))
            elif event == "exec" and self.owns(file := getattr(arguments[0], "co_filename", "")):
                read = f"code {Path(file).absolute()}"
                self.reads[read] = _present_digest(read)
        finally:
            self._thread.is_busy = False

    def _opened(self, name: str, is_writing: bool) -> None:
        if name.endswith((".py", ".pyc")) or not self._is_under_users_code(sys._getframe(2)):
            return
        name = str(Path(name).absolute())
        if name.startswith((*self.ignored, *STANDARD)) or _is_installed(name):
            return
        if is_writing:  # such as its own log, which is no input
            self._written.add(f"file {name}")
        elif (read := f"file {name}") not in self._written:
            digest = _present_digest(read)
            if self.reads.setdefault(read, digest) != digest:
                self._changed.add(read)

    def so_far(self) -> Reads:
        """With every loaded library and module of ours, since the user's code may call any."""
        if changed := self._changed - self._written:
            file = min(changed).partition(" ")[2]
            raise InputError(f"{file} changed while in use. Run again, with a copy that stays put.")
        for name, module in _loaded_modules().items():
            file = str(vars(module).get("__file__"))
            if name in source_code.AT_START and not name.startswith(PRESENTING):
                digest = source_code.parsed(source_code.AT_START[name]).digest
                self.reads[f"code {file}"] = digest[:12]
            elif "." not in name and _is_installed(file):
                self.reads.setdefault(read := f"library {file}", _present_digest(read))
        return {read: digest for read, digest in self.reads.items() if read not in self._written}

    def first_change(self, reads: Reads) -> str | None:
        """Something in ``reads`` that this process has loaded, or would load, differently."""
        for read, digest in reads.items():
            if (self.reads.get(read) or _present_digest(read)) != digest:
                return read
        return None

    def labels(self) -> dict[str, str]:
        """The digests of the user's own files, by their paths from the working folder."""
        paths = {read.partition(" ")[2]: digest for read, digest in self.so_far().items()}
        return {
            path.removeprefix(f"{Path.cwd()}{os.sep}"): digest[:6]
            for path, digest in paths.items()
            if Path(path).is_absolute() and self.owns(path)
        }


def _loaded_modules() -> dict[str, Any]:
    return {name: one for name, one in list(sys.modules.items()) if hasattr(one, "__dict__")}


WATCH = Watch()
