"""What all Matplotlib figures share: the style of a series, and saving."""

import io
import textwrap
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from bernoulli_cs.reporting.curves import COLOURS
from bernoulli_cs.support.files import atomic_path

FONTS: Any = {"pdf.fonttype": 42}  # TrueType, since journals refuse Type 3
MARKERS = "os^Dv<>PX*"
DASHES = ("-", "--", "-.", ":")


class _Shown(Figure):
    """A notebook shows it, although pyplot knows nothing of it."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context(FONTS):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=110)
        return content.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return _Shown(figsize=(width, height), layout="constrained")


def series_style(number: int) -> dict[str, Any]:
    """Series differ in marker as well as colour, so that they survive grey-scale printing."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": MARKERS[number % len(MARKERS)],
        "linestyle": DASHES[number // len(COLOURS) % len(DASHES)],
        "markersize": 4,
        "linewidth": 1.4,
    }


def sampler_style(colour: str, variant: int = 0) -> dict[str, Any]:
    """A sampler keeps its colour. Its variants differ in their dashes and markers."""
    first = COLOURS.index(colour) if colour in COLOURS else len(COLOURS)
    marker, dashes = MARKERS[(first + variant) % len(MARKERS)], DASHES[variant % len(DASHES)]
    return series_style(0) | {"color": colour, "marker": marker, "linestyle": dashes}


def as_text(label: str, width: int = 55) -> str:
    """A user's words, wrapped, and safe from being read as mathematics."""
    text = textwrap.fill(label, width).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # a legend would leave that out


def finish_axes(axes: Axes, legend: bool = True, **properties: Any) -> None:
    axes.set(**properties)
    axes.grid(alpha=0.25)
    if axes.get_xscale() == "log":  # Matplotlib's own labels collide on short ranges
        low, high = axes.get_xlim()
        logarithmic = LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
        linear = MaxNLocator(4, steps=[1, 2, 5, 10])
        axes.xaxis.set_major_locator(linear if high < 5 * low else logarithmic)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    if legend:
        axes.legend(fontsize=8)


def save_figure(figure: Figure, stem: Path) -> Path:
    """Write ``stem``.png and ``stem``.pdf, and return the first."""
    for suffix in ("pdf", "png"):
        path = stem.with_name(f"{stem.name}.{suffix}")
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=suffix, dpi=110)
        figure.set_layout_engine("none")  # the layout is done; doing it again doubles the time
    return path
