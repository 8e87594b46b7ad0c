"""Importing the user's own code, and noticing when it changes.

A target runs code, so it comes from the command line or a config, never from a stored result.
"""

import ast
import hashlib
import importlib
import importlib.util
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bernoulli_cs.support.errors import InputError

LIBRARIES = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Turn a failure inside the user's code into a message that says where it was."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if _is_own(Path(frame.filename))]
        place = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
        raise InputError(f"{what} failed{place}: {type(error).__name__}: {error}") from None


def import_target(target: str, key: str) -> Any:
    """What ``package.module.name`` names, among installed packages or in the working folder."""
    module, _, name = target.rpartition(".")
    if not (module and all(part.isidentifier() for part in target.split("."))):
        raise InputError(f"{key}={target} is not valid. Write package.module.name.")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)  # last, so that a file of theirs never hides a library
    importlib.invalidate_caches()
    try:
        with blaming(f"Importing {key}={target}"):
            return getattr(importlib.import_module(module), name)
    except InputError as error:
        raise InputError(f"{error}. Run from its folder, or install what is missing.") from None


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
