"""A ready W&B workspace for a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

from bernoulli_cs.reporting.curves import Curve, Panel
from bernoulli_cs.reporting.tracking import metric_name

BAND = ("geo_mean", "band_low", "band_high")


def series_names(panels: Sequence[Panel]) -> dict[Curve, str]:
    """A distinct name for each curve, of the characters that W&B allows."""
    names: dict[Curve, str] = {}
    for panel in panels:
        for curve in panel.curves:
            name = metric_name(f"{panel.title} {curve.label}")
            names[curve] = f"{name}_{len(names)}" if name in names.values() else name
    return names


def build_workspace(panels: Sequence[Panel], x: str, place: Mapping[str, Any], group: str) -> Any:
    """``place`` has the ``entity``, ``project`` and ``name``. Only ``group``'s runs are shown."""
    import wandb_workspaces.reports.v2 as wr
    import wandb_workspaces.workspaces as ws

    names = series_names(panels)

    def lines(panel: Panel, measures: Sequence[str], title: str, is_log: bool = False) -> Any:
        """The series are plotted as they were logged: W&B's own grouping would be arithmetic."""
        series = {f"{m}/{names[curve]}": (m, curve) for curve in panel.curves for m in measures}
        return wr.LinePlot(
            title=f"{title}: {panel.title}",
            x=metric_name(x),
            y=list(series),
            log_x=True,
            log_y=is_log,
            title_x=x,
            title_y=title,
        )

    def media(*keys: str) -> list[Any]:
        return [wr.MediaBrowser(title=key, media_keys=[key], num_columns=2) for key in keys]

    whole = [p for p in panels if any(curve.points.ssim.notna().any() for curve in p.curves)]
    sections = {
        "Geometric bands": media(f"error_vs_{metric_name(x)}")
        + [lines(panel, BAND, "relative error", True) for panel in panels],
        "Success rates": [lines(panel, ["success_rate"], "success rate") for panel in panels],
        "Image quality": [lines(p, [m], m.upper()) for p in whole for m in ("psnr", "ssim")],
        "Masks": media("mask"),
        "Pictures": media("recovery"),
    }
    return ws.Workspace(
        **place,
        sections=[ws.Section(name=k, panels=v, is_open=True) for k, v in sections.items() if v],
        settings=ws.WorkspaceSettings(max_runs=50),
        runset_settings=ws.RunsetSettings(filters=f'Metric("Group") == {group!r}'),
    )
