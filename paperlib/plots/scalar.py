"""Figures of the scalar problem: the joint distribution, its estimators and their errors."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from paperlib.arrays import Array
from paperlib.plots import style

__all__ = ["idea", "joint", "rmse"]

Estimators = Mapping[str, Callable[[Array], Array]]
Samples = tuple[Array, Array]  # states and readings

_EXACT = "conditional mean"
_SAND = LinearSegmentedColormap.from_list("sand", ["#FFFFFF", "#FAF1D8", "#E6CF94"])
_READING = "measurement $y$ (rad)"
_TAIL = 5e-4  # the share of readings beyond each end of a curve


@style.styled
def idea(samples: Samples, estimators: Estimators) -> Figure:
    """The samples with the `estimators` through them, and the errors of the line and the parabola.

    The first few thousand samples are drawn, and the RMSEs are those of all.
    """
    x, y = samples
    few, ys = slice(4000), _span(y)
    looks = {
        "best linear": ("straight line", style.VERMILION),
        "best quadratic": ("parabola", style.BLUE),
    }
    dots: dict[str, Any] = {"marker": ".", "ms": 2.5, "mew": 0, "ls": "", "rasterized": True}
    dashes: dict[str, Any] = {"color": style.BLACK, "linewidth": 0.9, "dashes": (4, 2.5)}

    figure = Figure(figsize=(style.WIDTH, 3.8))
    panels = figure.subplot_mosaic("ab;ac", width_ratios=(1.25, 1))
    left = panels["a"]
    left.plot(y[few], x[few], color="#999999", alpha=0.6, label="samples", **dots)
    for name, estimator in estimators.items():
        if name in looks:
            word, colour = looks[name]
            left.plot(ys, estimator(ys), color=colour, linewidth=1.8, label=f"best {word}")
        else:
            left.plot(ys, estimator(ys), **(dashes if name == _EXACT else {}), label=name)
    left.set(xlabel=_READING, ylabel="state $x$", xlim=ys[[0, -1]])
    left.set_title("(a) An estimator is a curve through the samples")
    left.legend(loc="upper left", fontsize=9, markerscale=3, handlelength=2.2)

    reach = 4 * np.std(x - estimators["best linear"](y))
    for letter, (name, (word, colour)) in zip("bc", looks.items(), strict=True):
        axes, errors = panels[letter], x - estimators[name](y)
        axes.plot(y[few], errors[few], color=colour, alpha=0.35, **dots)
        axes.axhline(0, color=colour, linewidth=1.8)
        axes.plot(ys, estimators[_EXACT](ys) - estimators[name](ys), **dashes)
        axes.set(xlim=ys[[0, -1]], ylim=(-0.7 * reach, 1.4 * reach), ylabel=r"error $x - \hat x^+$")
        axes.set_title(f"({letter}) What the {word} leaves")
        score = f"RMSE {np.sqrt(np.mean(errors**2)):.3f}"
        axes.text(0.55, 0.85, score, color=colour, ha="center", transform=axes.transAxes)
    panels["b"].tick_params(labelbottom=False)
    panels["c"].set_xlabel(_READING)
    return figure


@style.styled
def joint(samples: Mapping[str, Samples], estimators: Mapping[str, Estimators]) -> Figure:
    """A column for each title: the samples, then the gaps to the conditional mean, order by order.

    The samples are drawn with the first estimator of each order.
    """
    every = {name: curve for title in samples for name, curve in estimators[title].items()}
    groups = _by_order(every, _span(next(iter(samples.values()))[1]))
    figure = Figure(figsize=(style.WIDTH, 2.9 + 1.4 * len(groups)))
    heights = [1.8] + [1] * len(groups)
    panels = figure.subplots(
        len(heights), len(samples), sharex="col", squeeze=False, height_ratios=heights
    )
    for (top, *below), (title, (x, y)) in zip(panels.T, samples.items(), strict=True):
        curves, ys = estimators[title], _span(y)
        _histogram(top, x, y)
        for name in [next(n for n in names if n in curves) for names in groups.values()] + [_EXACT]:
            _curve(top, name, ys, curves[name](ys))
        top.set_title(title)
        for axes, (heading, names) in zip(below, groups.items(), strict=True):
            axes.axhline(0, color=style.LIGHT, linewidth=0.8, zorder=0)
            for name in (name for name in names if name in curves):
                _curve(axes, name, ys, curves[name](ys) - curves[_EXACT](ys))
            axes.set_title(heading)
    for row, axes in enumerate(panels):
        axes[0].set_ylabel("gap in $x$" if row else "state $x$")
        axes[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    for axes in panels[-1]:
        axes.set_xlabel(_READING)
    figure.align_ylabels()
    return figure


@style.styled
def rmse(errors: Mapping[str, Mapping[str, float]]) -> Figure:
    """A bar for each estimator's RMSE, in a panel for each title. Best estimators are hatched."""
    figure = Figure(figsize=(style.WIDTH, 3.5))
    panels = figure.subplots(1, len(errors), sharey=True, squeeze=False)[0]
    for column, (axes, (title, values)) in enumerate(zip(panels, errors.items(), strict=True)):
        bars = axes.barh(list(values), list(values.values()), height=0.7)
        for bar, name in zip(bars, values, strict=True):
            bar.set_color(style.line(name)["color"])
            if "UKF" not in name:
                bar.set(facecolor="white", hatch="/////")
        axes.bar_label(bars, fmt="%.5f", padding=3, fontsize=8)
        axes.set(xlabel="RMSE of the state $x$", xlim=(0, 1.22 * np.nanmax([*values.values()])))
        axes.set_title(f"({chr(97 + column)}) {title}")
    panels[0].invert_yaxis()
    return figure


def _by_order(estimators: Estimators, ys: Array) -> dict[str, list[str]]:
    """The names under a heading for each degree of polynomial, the conditional mean left out."""
    groups: dict[str, list[str]] = {}
    for name, estimator in estimators.items():
        if name != _EXACT:
            values = estimator(ys)
            fits = (np.polynomial.Polynomial.fit(ys, values, degree) for degree in (1, 2, 3))
            exact = (fit.degree() for fit in fits if np.abs(fit(ys) - values).max() < 1e-9)
            groups.setdefault(f"Order {next(exact, 'above 3')}", []).append(name)
    return groups


def _span(y: Array) -> Array:
    low, high = np.quantile(y, [_TAIL, 1 - _TAIL])
    return np.linspace(low, high, 91)


def _histogram(axes: Axes, x: Array, y: Array) -> None:
    """Every sample, as a histogram shaded by the logarithm of its counts."""
    low, high = _span(y)[[0, -1]]
    limits = x.mean() - 4 * x.std(), x.mean() + 4 * x.std()
    counts = np.histogram2d(x, y, bins=160, range=(limits, (low, high)))[0]
    extent = (low, high, *limits)
    axes.imshow(np.log1p(counts), _SAND, origin="lower", extent=extent, aspect="auto")
    axes.set(xlim=(low, high), ylim=limits)


def _curve(axes: Axes, name: str, ys: Array, values: Array) -> None:
    """An estimator's curve, with staggered markers so that two which coincide both show."""
    if name == _EXACT:
        axes.plot(ys, values, linewidth=3.5, zorder=1, **style.line(name))
        return
    look = style.line(name, marker=True)
    face = look["color"] if "UKF" in name else "white"
    start = 5 * len(axes.lines) % 18
    axes.plot(ys, values, markevery=(start, 18), markerfacecolor=face, linewidth=1.1, **look)
