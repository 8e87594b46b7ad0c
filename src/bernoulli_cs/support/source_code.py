"""Digests of source code, ours and the user's alike. Stored results are keyed on them.

A digest covers some modules and all that they import, short of installed libraries. Comments,
docstrings and layout do not count. A file that the user's code names counts by its contents.
"""

import ast
import importlib.util
import re
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import digest_of, file_label, names_a_file
from bernoulli_cs.support.memo import Memo

PACKAGE = Path(__file__).parents[1]
LIBRARIES = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
NOT_FOLLOWED = ("bernoulli_cs", "bernoulli_cs.version")  # the first only lists the public names
WRITING = re.compile(r"^[\w.]*(save|write|dump|log|to_)|['\"][wa]b?['\"]")  # in a call's text
# Read at once, because people edit the source while a sweep is still starting.
OURS_AT_START = {path: path.read_bytes() for path in PACKAGE.rglob("[!.]*.py")}


class _Parsed(NamedTuple):
    digest: str
    imports: list[str]
    texts: list[str]


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and (package or not node.level):
        base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _flatten(value: object, parts: list[object]) -> None:
    """Add a tree's nodes and values, less its docstrings. ``ast.dump`` is much slower."""
    if isinstance(value, ast.AST):
        parts.append(value)
        for name in value._fields:
            _flatten(getattr(value, name, None), parts)
    elif isinstance(value, list):
        for one in value:
            if not (isinstance(one, ast.Expr) and isinstance(one.value, ast.Constant)):
                _flatten(one, parts)
        parts.append(())  # the list's end
    else:
        parts.append(value)


def _texts_read(nodes: list[ast.AST]) -> list[str]:
    """The string literals, less those in calls that write: such a file is no input."""
    calls = (node for node in nodes if isinstance(node, ast.Call))
    written = {
        part for call in calls if WRITING.search(ast.unparse(call)) for part in ast.walk(call)
    }
    literals = (node for node in nodes if isinstance(node, ast.Constant) and node not in written)
    return [node.value for node in literals if isinstance(node.value, str)]


@cache
def _parsed(source: bytes, package: str) -> _Parsed:
    try:
        tree = ast.parse(source)
    except SyntaxError:  # it is being edited; importing it will say so
        return _Parsed(digest_of(repr(source)), [], [])
    parts: list[object] = []
    _flatten(tree, parts)
    nodes = [part for part in parts if isinstance(part, ast.AST)]
    importing = (node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom))
    imports = [name for node in importing for name in _imports(node, package)]
    texts = [] if package.startswith("bernoulli_cs") else _texts_read(nodes)
    words = [type(part).__name__ if isinstance(part, ast.AST) else part for part in parts]
    return _Parsed(digest_of(repr(words)), imports, texts)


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


@cache
def is_library(path: Path) -> bool:
    return "site-packages" in path.parts or any(map(path.is_relative_to, LIBRARIES))


class SourceCode:
    """The code as one run first saw it. Later edits change neither the run nor its labels."""

    def __init__(self) -> None:
        self._seen = dict(OURS_AT_START)
        self._file_of = cache(_source_file)
        self._unconfirmed: dict[str, Path] = {}
        self._digests: dict[tuple[str, ...], str] = {}
        self._confirmed: set[str] = set()

    def digest(self, *modules: str) -> str:
        if modules not in self._digests:
            self._digests[modules] = digest_of(self._follow(modules))[:10]
        self.confirm_loaded()
        return self._digests[modules]

    def _follow(self, modules: tuple[str, ...]) -> dict[str, str]:
        packages = {name.partition(".")[0] for name in modules} | {"bernoulli_cs"}
        pending, found, visited = list(modules), {}, set(NOT_FOLLOWED)
        while pending:
            if (name := pending.pop()) in visited:
                continue
            visited.add(name)
            path = self._file_of(name)
            if path is None or (name.partition(".")[0] not in packages and is_library(path)):
                continue
            if path not in self._seen:
                self._seen[path] = path.read_bytes()
            if name not in self._confirmed:
                self._unconfirmed[name] = path
            parsed = _parsed(self._seen[path], _package_of(name, path))
            found[name] = parsed.digest
            pending += parsed.imports
            for text in [] if is_library(path) else parsed.texts:
                named = filter(names_a_file, (text, f"{path.parent}/{text}"))
                if file := next((one for one in named if not one.endswith(".py")), None):
                    found[f"{name}:{text}"] = file_label(Path(file), text, Memo())
        return found

    def confirm_loaded(self) -> None:
        """Raise if a module was edited between its digest and its import. Call before storing."""
        for name in [name for name in self._unconfirmed if name in sys.modules]:
            path = self._unconfirmed[name]
            now, before = (
                _parsed(source, _package_of(name, path)).digest
                for source in (path.read_bytes(), self._seen[path])
            )
            if now != before:
                raise InputError(f"{path} was edited while it was being loaded. Run again.")
            del self._unconfirmed[name]
            self._confirmed.add(name)


def _package_of(name: str, path: Path) -> str:
    return name if path.name == "__init__.py" else name.rpartition(".")[0]


def source_code(memo: Memo) -> SourceCode:
    return memo.keep("source code", None, SourceCode)
