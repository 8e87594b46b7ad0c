"""What a run leaves in its folder for the report: the plan, and each cell's trials or failure."""

import json
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import check_format_version, provenance, write_json

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
PLAN, CELL, FAILURE = "plan.json", "cell.json", "failure.json"
FOLLOWS_M = "prior.auto_"  # begins a setting that changes along a curve, not between curves
SOLVER_VERSION = "solver.version"  # absent from the cells of a solver's first version
SCORE = "score"  # "object" for scans, which were once scored over the whole frame
T = TypeVar("T")


@dataclass(frozen=True)
class PlannedCell:
    key: str
    settings: dict[str, Any]
    trials: int


@dataclass(frozen=True)
class CellRecord:
    """``trials`` maps a column to its values for trials 0, 1, 2, …

    ``settings`` name files by their contents; ``sources`` has the path behind each such setting.
    """

    key: str
    settings: dict[str, Any]
    trials: dict[str, list[Any]]
    theory: dict[str, float] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.trials["trial"])


@dataclass(frozen=True)
class Failure:
    key: str
    cause: str


@dataclass(frozen=True)
class Results:
    cells: list[CellRecord]
    missing: list[tuple[PlannedCell, str]]  # each with its cause
    folders: dict[str, Path] = field(default_factory=dict)  # of each cell, by key


def _write(path: Path, content: Any) -> None:
    write_json(path, {"format_version": FORMAT_VERSION, **provenance(), "content": content})


def write_plan(folder: Path, cells: Iterable[PlannedCell]) -> None:
    _write(folder / PLAN, [vars(cell) for cell in cells])


def write_cell(folder: Path, record: CellRecord) -> None:
    _write(folder / CELL, vars(record))
    (folder / FAILURE).unlink(missing_ok=True)


def write_failure(folder: Path, failure: Failure) -> None:
    (folder / CELL).unlink(missing_ok=True)
    _write(folder / FAILURE, vars(failure))


def _read(path: Path, kind: type[T]) -> list[T]:
    try:
        stored = json.loads(path.read_bytes())
        check_format_version(stored["format_version"], FORMAT_VERSION, path)
        content = stored["content"]
        return [kind(**item) for item in (content if isinstance(content, list) else [content])]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        log.warning("%s is damaged and was left out. Repeat its command to restore it.", path)
        return []


def _mark_first_versions(cells: Sequence[dict[str, Any]]) -> None:
    """So that a report never draws two versions of a solver, or two scores, as one curve."""
    revised = {(cell["prior"], cell["solver"]) for cell in cells if SOLVER_VERSION in cell}
    for cell in cells:
        if (cell.get("prior"), cell.get("solver")) in revised:
            cell.setdefault(SOLVER_VERSION, 1)
    if any(SCORE in cell for cell in cells):
        for cell in cells:
            cell.setdefault(SCORE, "frame")


def read_results(folders: Sequence[Path]) -> Results:
    """Every cell below ``folders``, once each. A plan leaves out what earlier sweeps left there."""
    planned: dict[str, PlannedCell] = {}
    found: dict[str, CellRecord] = {}
    causes: dict[str, str] = {}
    places: dict[str, Path] = {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"The sweep folder {folder} does not exist.")
        wanted: dict[Path, dict[str, int]] = {}
        for path in sorted(folder.rglob(PLAN)):
            for cell in _read(path, PlannedCell):
                wanted.setdefault(path.parent, {})[cell.key] = cell.trials
                if cell.trials >= planned.get(cell.key, cell).trials:
                    planned[cell.key] = cell
        for path in sorted(folder.rglob(CELL)):
            plan = next((wanted[parent] for parent in path.parents if parent in wanted), None)
            for record in _read(path, CellRecord):
                count = len(record) if plan is None else plan.get(record.key, 0)
                if len(record) >= count > len(found.get(record.key, ())):
                    trials = {name: values[:count] for name, values in record.trials.items()}
                    found[record.key] = replace(record, trials=trials)
                    places[record.key] = path.parent
        for path in sorted(folder.rglob(FAILURE), key=lambda path: path.stat().st_mtime_ns):
            causes |= {failure.key: failure.cause for failure in _read(path, Failure)}
    if not (found or planned):
        raise InputError(f"No results under {', '.join(map(str, folders))}. Name a sweep's folder.")
    _mark_first_versions([cell.settings for kind in (planned, found) for cell in kind.values()])
    missing = [
        (cell, causes.get(key, "it did not finish"))
        for key, cell in planned.items()
        if len(found.get(key, ())) < cell.trials
    ]
    return Results([found[key] for key in planned | found if key in found], missing, places)
