"""Figures and tables of a Monte Carlo study. Each says how many runs were lost."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..arrays import Array
from ..studies import Interval, Summary
from . import style


class Units(NamedTuple):
    """What a problem measures time, position and velocity in."""

    time: str
    position: str
    velocity: str


@style.styled
def consistency(name: str, summary: Summary, times: Array, units: Units) -> Figure:
    """Each component's errors in the first runs, with the estimated and effective 3σ."""
    parts = _parts(summary)
    rows = max(map(len, parts.values()))
    fig = Figure(figsize=(style.WIDTH, 1 + 1.4 * rows))
    axes = fig.subplots(rows, len(parts), sharex=True, squeeze=False)
    lost = np.isin(np.arange(len(summary.errors)), summary.lost_runs)
    spread, look = summary.components, style.lines([name])[name]
    line = {"marker": "", "label": "effective 3σ about the mean"}
    for part, k, i in [(each, k, i) for each in parts for k, i in enumerate(parts[each])]:
        ax = axes[k, int(part == "velocity")]
        for chosen, colour in (~lost, style.LIGHT), (lost, style.WINE):
            paths = [np.column_stack([times, errors]) for errors in summary.errors[chosen, :, i]]
            lines = LineCollection(paths, colors=colour, linewidths=0.4, rasterized=True, zorder=1)
            ax.add_collection(lines, autolim=False)
        for sign in 1, -1:
            bound = summary.mean_error[:, i] + sign * 3 * spread.effective[:, i]
            (effective,) = ax.plot(times, bound, **look | line)
            estimated = _markers(ax, times, sign * 3 * spread.estimated[:, i], look)
        symbol = f"x_{{{i}}}" if rows > 3 else ("v_" if part == "velocity" else "") + "xyz"[k]
        ax.set_ylabel(f"${symbol}$ error ({getattr(units, part)})")
        ax.margins(x=0.01, y=0.15)
    for ax in axes[-1]:
        ax.set_xlabel(f"time ({units.time})")
    estimated.set_label("estimated 3σ")
    keys = [Line2D([], [], color=style.LIGHT, label=f"first {len(lost)} runs")]
    keys += [Line2D([], [], color=style.WINE, label="lost")] * bool(lost.any())
    keys += [estimated, effective, *_shade_passes(fig, times, summary)]
    fig.legend(handles=keys, loc="outside upper center", ncols=4, title=_label(name, summary))
    fig.align_ylabels()
    return fig


@style.styled
def comparison(
    study: Mapping[str, Summary], times: Array, units: Units, floor: Array | None = None
) -> Figure:
    """Effective sigma as lines and estimated sigma as markers, for position and velocity.

    The last panel divides each filter's effective position sigma by that of the first.
    """
    (first, baseline), looks = next(iter(study.items())), style.lines(study)
    parts = _parts(baseline)
    fig = Figure(figsize=(style.WIDTH, 2.2 * (len(parts) + 1)))
    *axes, last = fig.subplots(len(parts) + 1, sharex=True)
    for turn, (name, summary) in enumerate(study.items()):
        line = looks[name] | {"marker": ""}
        for ax, part in zip(axes, parts, strict=True):
            spread = getattr(summary, part)
            ax.plot(times, spread.effective, **line | {"label": _label(name, summary)})
            _markers(ax, times, spread.estimated, looks[name], turn, len(study))
            ax.set(yscale="log", ylabel=f"{part} σ ({getattr(units, part)})", xmargin=0.01)
        last.plot(times, summary.position.effective / baseline.position.effective, **line)
    if floor is not None:
        axes[0].plot(times, floor, color=style.LIGHT, zorder=1, label="floor: no noise at all")
    last.set(xlabel=f"time ({units.time})", ylabel=f"position σ / the {first}'s")
    keys = axes[0].get_legend_handles_labels()[0] + _shade_passes(fig, times, baseline)
    title = "lines: effective σ;  markers: the filter's estimated σ"
    fig.legend(handles=keys, loc="outside upper center", ncols=2, title=title)
    fig.align_ylabels()
    return fig


def scoreboard(scores: Mapping[str, Any], unit: str, digits: int) -> tuple[list[str], list[Any]]:
    """A table's header and rows, from each filter's `studies.scores`."""
    header = ["filter", "lost", f"position σ ({unit})", "effective / estimated σ", "mean NEES"]
    shown = {"sigma": f".{digits}f", "calibration": ".2f", "nees": ".1f"}
    return header, [
        [name, str(own["lost"]), *(f"{Interval(**own[key]):{spec}}" for key, spec in shown.items())]
        for name, own in scores.items()
    ]


def ratios(pairs: Mapping[str, Any], **columns: str) -> tuple[list[str], list[Any]]:
    """A table's header and rows, from each pair's `studies.compare`. `columns` are headings."""
    return ["ratio", *columns.values()], [
        [pair.replace("/", " / "), *(f"{Interval(**found[key]):.3f}" for key in columns)]
        for pair, found in pairs.items()
    ]


def _label(name: str, summary: Summary) -> str:
    return f"{name} ({summary.lost:,} of {summary.runs:,} runs lost)"


def _parts(summary: Summary) -> dict[str, range]:
    """The components of the position, and of the velocity if the state has one."""
    states = range(summary.errors.shape[-1])
    return {name: states[part] for name, part in summary.parts.items() if states[part]}


def _markers(ax: Any, times: Array, values: Array, look: Any, turn: int = 0, of: int = 1) -> Any:
    """Open markers beneath the lines: about 40 in all, at which `of` filters take turns."""
    gap = max(len(times) // 40, 1)
    look = look | {"linestyle": "", "label": "_", "markevery": (turn * gap, of * gap)}
    return ax.plot(times, values, fillstyle="none", mew=0.7, zorder=1.5, **look)[0]


def _shade_passes(fig: Figure, times: Array, summary: Summary) -> list[Any]:
    """Shade the steps that have a reading, unless all do. Returns the legend's key, if any."""
    if summary.visible is None or (seen := summary.visible.reshape(len(times), -1).any(1)).all():
        return []
    half = np.median(np.diff(times)) / 2 if len(times) > 1 else 0
    for start, stop in np.flatnonzero(np.diff(seen, prepend=False, append=False)).reshape(-1, 2):
        ends = np.take(times, [start, stop - 1]) + np.array([-half, half])
        for ax in fig.axes:
            ax.axvspan(*ends, color="0.9", linewidth=0, zorder=0)
    return [Patch(color="0.9", label="passes")]
