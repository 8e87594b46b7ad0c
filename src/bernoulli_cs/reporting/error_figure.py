"""The log–log figure of a sweep: errors with their bands, and success rates beneath."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bernoulli_cs.reporting.canvas import as_text, finish_axes, new_figure, series_style
from bernoulli_cs.reporting.curves import Panel

PANELS_PER_FIGURE = 12


def _scale(panel: Panel) -> str:
    values = [value for curve in panel.curves for value in curve.points.x]
    return "log" if all(isinstance(v, int | float) and v > 0 for v in values) else "linear"


def _draw_panel(panel: Panel, x: str, errors: Axes, successes: Axes) -> None:
    for curve in panel.curves:
        points, style = curve.points, series_style(curve.style)
        errors.plot(points.x, points.geo_mean, label=as_text(curve.label), **style)
        errors.fill_between(
            points.x, points.band_low, points.band_high, color=curve.colour, alpha=0.2, lw=0
        )
        successes.plot(points.x, points.success_rate, **style)
        if "bound" in points and points.bound.notna().any():
            errors.plot(points.x, points.bound, ":", color=curve.colour, label="theorem's bound")
        for point in points[points.nan_trials > 0].itertuples():
            where: dict[str, Any] = {
                "transform": errors.get_xaxis_transform(),
                "ha": "center",
                "va": "top",
            }
            errors.text(point.x, 0.98, f"{point.nan_trials} NaN", color=curve.colour, **where)
    means = np.concatenate([curve.points.geo_mean.dropna() for curve in panel.curves])
    if means.size == 0 or means.max() < 1e-14:  # nothing but NaN, or nothing but rounding
        errors.set_ylim(1e-17, 1)
    finish_axes(errors, False, yscale="log", ylabel="relative error (geometric mean)")
    errors.set_title(as_text(panel.title, 50), fontsize=10)
    errors.tick_params(which="both", labelbottom=False)
    finish_axes(
        successes, False, xscale=_scale(panel), xlabel=x, ylabel="success", ylim=(-0.08, 1.08)
    )


def _draw_quality(panel: Panel, x: str, psnr: Axes, ssim: Axes) -> None:
    for curve in panel.curves:
        points, style = curve.points, series_style(curve.style)
        psnr.errorbar(points.x, points.psnr, points.psnr_se, label=as_text(curve.label), **style)
        ssim.errorbar(points.x, points.ssim, points.ssim_se, **style)
    finish_axes(psnr, False, ylabel="PSNR (dB)")
    psnr.set_title(as_text(panel.title, 50), fontsize=10)
    psnr.tick_params(which="both", labelbottom=False)
    finish_axes(ssim, False, xscale=_scale(panel), xlabel=x, ylabel="SSIM")


def error_figure(panels: Sequence[Panel], x: str, missing: int, quality: bool = False) -> Figure:
    """With ``quality``, PSNR and SSIM take the places of the error and the success rate."""
    draw, heights = (_draw_quality, [3, 2]) if quality else (_draw_panel, [4, 1])
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    labels = {curve.label for panel in panels for curve in panel.curves}
    figure = new_figure(max(6.4, 4.8 * columns), 4.2 * rows + 0.25 * (1 + len(labels) / columns))
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=heights * rows)
    legend: dict[str, Any] = {}
    for number, panel in enumerate(panels):
        row, column = divmod(number, columns)
        errors = figure.add_subplot(grid[2 * row, column])
        draw(panel, x, errors, figure.add_subplot(grid[2 * row + 1, column], sharex=errors))
        legend |= {
            label: line for line, label in zip(*errors.get_legend_handles_labels(), strict=True)
        }
    below: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "frameon": False}
    figure.legend(legend.values(), legend.keys(), **below)
    if missing:
        figure.suptitle(f"Incomplete: {missing} cell(s) missing", color="#D55E00")
    return figure
