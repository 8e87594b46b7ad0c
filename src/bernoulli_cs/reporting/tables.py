"""Tables as CSV files and as text."""

from pathlib import Path
from typing import Any

import pandas as pd

from bernoulli_cs.support.files import atomic_path

PRINTED_ROWS = 40


def _as_text(value: Any) -> Any:
    """A file name such as =cmd.ckpt must not become a spreadsheet formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value


def write_csv(path: Path, table: pd.DataFrame) -> None:
    safe = table.copy(deep=False)
    for name in table:
        if table[name].dtype.kind not in "biuf":
            safe[name] = pd.Series(map(_as_text, table[name].tolist()), table.index, object)
    with atomic_path(path) as temporary:
        safe.to_csv(temporary, index=False, lineterminator="\n")


def print_table(table: pd.DataFrame) -> None:
    if not table.empty:
        shown = table.head(PRINTED_ROWS).map(lambda value: "" if value is None else value)
        print(shown.to_string(index=False, float_format=lambda value: f"{value:.4g}"))
    if len(table) > PRINTED_ROWS:
        print(f"… and {len(table) - PRINTED_ROWS} more rows.")
