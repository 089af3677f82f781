"""The figures of the benchmark chapter."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from paperlib.arrays import Array
from paperlib.plots import style

Results = Mapping[str, Mapping[str, Any]]  # by problem, then by filter

_TITLES = {
    "growth": "Growth model",
    "cubic": "Cubic sensor",
    "gamma": "Gamma noise",
    "lorenz": "Lorenz system",
    "blocked": "Blocked ranges",
    "exponential": "Exponential errors",
    "lognormal": "Lognormal errors",
    "glint": "Glint errors",
    "uniform": "Uniform errors",
    "manoeuvres_glint": "Manoeuvres with glint",
    "manoeuvres_uniform": "Manoeuvres with uniform errors",
}
_BASELINES = {"UKF": "UKF", "gated": "gated UKF", "Huber": "Huber UKF", "IPLF": "IPLF"}
_PAPER = ["QUKF", "QCUKF-4", "CCUKF-6"]
_ROWS = _BASELINES | {name: name for name in _PAPER} | {"density": "density filter"}
_LOOKS: dict[str, dict[str, Any]] = {
    "baselines": {"color": style.BLACK, "marker": "o"},
    "the paper's, bare": {"color": style.VERMILION, "marker": "s", "mfc": "white"},
    "the paper's, guarded": {"color": style.BLUE, "marker": "s"},
    "our extension": {"color": style.GREEN, "marker": "D"},
}
_MARGIN = "#EBEBEB"  # the strip of a panel in which values off the scale are written


def title(problem: str) -> str:
    """A problem's name in the text, from its key in the results."""
    return _TITLES.get(problem, problem.replace("_", " ").capitalize())


@style.styled
def errors(found: Results) -> Figure:
    """A panel for each problem: RMSE relative to the UKF's, and the particle filter's band."""
    fig, axes = _panels(found, [0.25, 0.5, 1, 2], (0.25, 5), "particle filter")
    for ax, own in zip(axes, found.values(), strict=True):
        _marks(ax, {name: list(each["ratio"].values()) for name, each in own.items()}, edge=3.2)
        if "particles" in own:
            value, low, high = own["particles"]["ratio"].values()
            ax.axvspan(low, high, color=style.ORANGE, alpha=0.3, linewidth=0)
            ax.axvline(value, color=style.ORANGE, linewidth=0.8, zorder=1)
    fig.supxlabel("RMSE divided by the UKF's, with 95% intervals; lower is better", size=9)
    return fig


@style.styled
def consistency(found: Results) -> Figure:
    """The same panels for the mean NEES divided by the number of states."""
    fig, axes = _panels(found, [1, 10, 100], (0.2, 15_000), "NEES of 0.6 to 1.6")
    for ax, own in zip(axes, found.values(), strict=True):
        ax.axvspan(0.6, 1.6, color=style.ORANGE, alpha=0.3, linewidth=0)
        values = {name: [each["nees"]] * 3 for name, each in own.items() if "nees" in each}
        _marks(ax, values, edge=700)
    fig.supxlabel("mean NEES per state; 1 is consistent, and more is overconfident", size=9)
    return fig


@style.styled
def survey(found: Results) -> Figure:
    """A box plot of each filter's scores on the random models, beside the bounds."""
    fig = Figure(figsize=(style.WIDTH, 4.2))
    axes = fig.subplots(1, 2, sharey=True)
    panels = {
        "rmse": (1.1, "RMSE divided by the linear filter's", [0.7, 0.8, 0.9, 1, 1.1, 1.3]),
        "nees": (1, "NEES divided by its bound", [0.3, 0.5, 1, 2, 5]),
    }
    for ax, (key, (bound, label, ticks)) in zip(axes, panels.items(), strict=True):
        scores = [np.array(own[key]["each"]) for own in found.values()]
        edge, right = 0.92 * ticks[0], max(ticks[-1], *map(np.max, scores))
        width = right / edge  # the axis is logarithmic
        ax.set(xscale="log", xlabel=label, xlim=(edge / width**0.32, right * width**0.04))
        ax.axvspan(ax.get_xlim()[0], edge, color=_MARGIN, linewidth=0)
        ax.axvline(bound, color=style.GREY, linewidth=0.8)
        ax.tick_params(axis="y", length=0)
        _ticks(ax, ticks)
        for row, values in enumerate(scores):
            _box(ax, row, values, bound, edge)
    axes[0].set_yticks(range(len(found)), list(found))
    axes[0].set_ylim(len(found) - 0.5, -0.5)
    keys = [
        Patch(color=style.SKY, label="middle half, and median"),
        Line2D([], [], color=style.BLUE, linewidth=1, label="5th to 95th percentile"),
        Line2D([], [], linestyle="", marker=".", color=style.BLUE, label="any other model"),
        Line2D([], [], linestyle="", marker="x", color=style.VERMILION, label="beyond the bound"),
        Patch(color=_MARGIN, label="off the scale: count (lowest)"),
    ]
    fig.legend(handles=keys, loc="outside upper center", ncols=3, handlelength=1.5)
    return fig


def _box(ax: Any, row: int, values: Array, bound: float, edge: float) -> None:
    """One filter's scores. Those below `edge` are counted in the margin."""
    low, first, median, third, high = np.percentile(values, [5, 25, 50, 75, 95])
    ax.plot([max(low, edge), high], [row, row], color=style.BLUE, linewidth=1, zorder=1)
    ax.fill_between([first, third], row - 0.28, row + 0.28, color=style.SKY, linewidth=0)
    ax.plot([median, median], [row - 0.28, row + 0.28], color=style.BLACK, linewidth=1)
    shown = values[(values >= edge) & (values <= bound)]
    rest, beyond = shown[(shown < low) | (shown > high)], values[values > bound]
    ax.plot(rest, np.full(len(rest), row), ".", color=style.BLUE, ms=2.5)
    ax.plot(beyond, np.full(len(beyond), row), "x", color=style.VERMILION)
    if count := np.sum(values < edge):
        middle, words = np.sqrt(ax.get_xlim()[0] * edge), f"{count} ({values.min():.2g})"
        ax.text(middle, row, words, size=7, ha="center", va="center")


def _panels(
    found: Results, ticks: list[float], limits: tuple[float, float], band: str
) -> tuple[Figure, list[Any]]:
    fig = Figure(figsize=(style.WIDTH, 7.4))
    *axes, spare = fig.subplots(4, 3, sharey=True).ravel()
    for ax, name in zip(axes, found, strict=True):
        ax.set(title=title(name), xscale="log", xlim=limits)
        ax.axvline(1, color=style.LIGHT, linewidth=0.8, zorder=1)
        ax.grid(axis="y", color="#EEEEEE", linewidth=0.5)
        ax.set_axisbelow(True)
        _ticks(ax, ticks)
    axes[0].set_yticks(range(len(_ROWS)), list(_ROWS.values()))
    axes[0].set_ylim(len(_ROWS) - 0.4, -0.6)
    keys: list[Any] = [Line2D([], [], linestyle="", label=k, **look) for k, look in _LOOKS.items()]
    keys.append(Line2D([], [], color=style.ORANGE, alpha=0.4, linewidth=6, label=band))
    keys.append(Patch(color=_MARGIN, label="values off the scale"))
    spare.legend(handles=keys, loc="center", handlelength=1.5)
    spare.set_axis_off()
    return fig, axes


def _ticks(ax: Any, ticks: list[float]) -> None:
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()


def _marks(ax: Any, intervals: Mapping[str, list[float]], edge: float) -> None:
    """Each value with its interval. A value beyond `edge` is written in the margin."""
    baseline, bare, guarded, ours = _LOOKS.values()
    right = ax.get_xlim()[1]
    middle = np.sqrt(edge * right)
    if any(value >= edge for value, _, _ in intervals.values()):
        ax.axvspan(edge, right, color=_MARGIN, linewidth=0, zorder=2.5)
    for row, name in enumerate(_ROWS):
        marks = [(name, 0.0, baseline if name in _BASELINES else ours)]
        if name in _PAPER:
            marks = [(f"bare_{name}", -0.2, bare), (name, 0.2, guarded)]
        for key, shift, look in marks:
            (value, low, high), place, colour = intervals[key], row + shift, look["color"]
            if value < edge:
                ax.plot([low, high], [place, place], color=colour, linewidth=1)
                ax.plot(value, place, ms=3.2, mew=0.8, **look)
            else:
                ax.text(middle, place, short(value), color=colour, size=7, ha="center", va="center")


def short(value: float) -> str:
    """About two digits, and a power of ten from a thousand up."""
    if value < 995:
        return f"{value:.{2 if value < 1 else 1 if value < 10 else 0}f}"
    mantissa, power = f"{value:.1e}".split("e")
    return f"{mantissa}×10" + str(int(power)).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
