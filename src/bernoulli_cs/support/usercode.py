"""Importing the user's own code, and noticing when it changes.

A target runs code, so it comes from the command line or a config, never from a stored result.
"""

import ast
import hashlib
import importlib
import importlib.util
import random
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from bernoulli_cs.support.errors import InputError

LIBRARIES = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Turn a failure inside the user's code into a message that says where it was."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # sys.exit(0) would pass for success
        frames = traceback.extract_tb(error.__traceback__)
        is_submitits = any("submitit" in Path(frame.filename).parts for frame in frames)
        if isinstance(error, SystemExit) and is_submitits:
            raise  # its signal handler is requeueing the job, wherever the code happened to be
        own = [frame for frame in frames if _is_own(Path(frame.filename))]
        place = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
        raise InputError(f"{what} failed{place}: {type(error).__name__}: {error}") from None


def _search_working_folder() -> None:
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)  # last, so that a file of theirs never hides a library
    importlib.invalidate_caches()


def import_target(target: str, key: str) -> Any:
    """What ``package.module.name`` names, among installed packages or in the working folder."""
    module, _, name = target.rpartition(".")
    if not (module and all(part.isidentifier() for part in target.split("."))):
        raise InputError(f"{key}={target} is not valid. Write package.module.name.")
    _search_working_folder()
    try:
        with blaming(f"Importing {key}={target}"):
            return getattr(importlib.import_module(module), name)
    except InputError as error:
        raise InputError(f"{error}. Run from its folder, or install what is missing.") from None


class Given:
    """An object that Python's caller passed in place of a target. Settings leave it as it is."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __repr__(self) -> str:
        return getattr(self.value, "__name__", type(self.value).__name__)


@contextmanager
def fixed_seeds() -> Iterator[None]:
    """Within this, the global generators of Python, NumPy and torch start from 0."""
    torch = sys.modules.get("torch")
    legacy: Any = np.random  # its global generator is what users' code may draw from
    states = random.getstate(), legacy.get_state()
    with torch.random.fork_rng([]) if torch else nullcontext():
        try:
            random.seed(0)
            legacy.seed(0)
            if torch:
                torch.manual_seed(0)
            yield
        finally:
            random.setstate(states[0])
            legacy.set_state(states[1])


def built_by(target: str | Given) -> Any:
    """What the function that ``prior.target`` names returns, or the object that was given."""
    if isinstance(target, Given):
        return target.value
    build = import_target(target, "prior.target")
    # Weights that are left random must be the same in every process of a sweep.
    with blaming(f"prior.target={target}"), fixed_seeds():
        return build()


def target_code(target: str | Given | None) -> str:
    return code_digest([target.rpartition(".")[0]]) if isinstance(target, str) else "given"


def _is_own(path: Path) -> bool:
    elsewhere = [*LIBRARIES, str(Path(__file__).parents[1])]
    is_library = "site-packages" in path.parts or any(map(path.is_relative_to, elsewhere))
    return path.is_file() and not is_library


def _imported_by(source: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _source_file(name: str) -> Path | None:
    """A module's file, found without running it."""
    top, *rest = name.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    folders = (spec and spec.submodule_search_locations) or []
    stems = [Path(folder, *rest) for folder in folders]
    paths = [path for stem in stems for path in (stem / "__init__.py", stem.with_suffix(".py"))]
    paths += [Path(spec.origin)] if spec and spec.origin and not rest else []
    return next((path for path in paths if path.suffix == ".py" and path.is_file()), None)


def code_digest(modules: Iterable[str]) -> str:
    """A hash of these modules, and of all that they import from their package or the user."""
    _search_working_folder()
    pending, sources = list(modules), dict[str, bytes]()
    packages = {name.partition(".")[0] for name in pending} - {"bernoulli_cs"}
    while pending:
        name = pending.pop()
        path = None if name in sources else _source_file(name)
        if path and (name.partition(".")[0] in packages or _is_own(path)):
            sources[name] = path.read_bytes()
            package = name if path.name == "__init__.py" else name.rpartition(".")[0]
            pending += _imported_by(sources[name], package)
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:12]
