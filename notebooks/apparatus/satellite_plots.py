"""Chapter 16's figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import paperlib as pl
from paperlib.arrays import Array
from paperlib.plots import style


@style.styled
def banana(views: Mapping[str, tuple[Array, Array, pl.Estimate]]) -> Figure:
    """For each title: true states, sigma points, and the 3σ ellipse of an estimate."""
    fig = Figure(figsize=(style.WIDTH, 2.9))
    turn = np.linspace(0, 2 * np.pi, 90)
    circle = 3 * np.column_stack([np.cos(turn), np.sin(turn)])
    panels = zip("abc", fig.subplots(1, 3), views.items(), strict=True)
    for letter, ax, (title, (cloud, points, estimate)) in panels:
        axes = _axes_of_ellipse(estimate)
        cloud, points = ((x - estimate.mean)[:, :3] @ axes.T for x in (cloud, points))
        ellipse = circle * np.sqrt(np.diag(axes @ estimate.cov[:3, :3] @ axes.T))
        ax.scatter(*cloud.T, s=2, color=style.LIGHT, linewidths=0, rasterized=True, label="truth")
        ax.plot(*ellipse.T, **style.line("UKF") | {"label": "the UKF's 3σ ellipse"})
        look = style.line("QCUKF-4", marker=True) | {"linestyle": "", "label": "CUT4 points"}
        ax.plot(*points.T, markersize=3, **look)
        ax.set(title=f"({letter}) {title}", xlabel="along the long axis (km)")
    fig.axes[0].set_ylabel("across it (km)")
    keys = ax.get_legend_handles_labels()[0]
    legend = fig.legend(handles=keys, loc="outside upper center", ncols=3)
    legend.legend_handles[0].set(sizes=[12])  # type: ignore[union-attr]
    return fig


def _axes_of_ellipse(estimate: pl.Estimate) -> Array:
    """The ellipse's long and short axes in the orbit's plane, pointing forwards and outwards."""
    r, v = estimate.mean[:3], estimate.mean[3:]
    plane = np.array([np.cross(np.cross(r, v), r), r])
    plane /= np.linalg.norm(plane, axis=1, keepdims=True)
    (a, b), (_, c) = plane @ estimate.cov[:3, :3] @ plane.T
    tilt = np.arctan2(2 * b, a - c) / 2
    return np.array([[np.cos(tilt), np.sin(tilt)], [-np.sin(tilt), np.cos(tilt)]]) @ plane


@style.styled
def sweeps(columns: Mapping[str, Mapping[float, Any]]) -> Figure:
    """A column for each quantity that is varied. Its values map to each filter's scores."""
    fig = Figure(figsize=(style.WIDTH, 6.2))
    grid = fig.subplots(3, len(columns), sharex="col", sharey="row")
    rows = {
        "first": "RMSE / the UKF's,\nfirst reading",
        "last": "RMSE / the UKF's,\nlast reading",
        "nees": "mean NEES,\nlast reading",
    }
    for axes, (quantity, found) in zip(grid.T, columns.items(), strict=True):
        values, names = np.array(sorted(found)), next(iter(found.values()))
        looks = style.lines(names)
        for ax, key in zip(axes, rows, strict=True):
            for turn, name in enumerate(names):
                scores = [found[value][name][key] for value in values]
                mid, low, high = ([s[end] for s in scores] for end in ("value", "low", "high"))
                look, x = looks[name], values * 1.03 ** (turn - len(names) // 2)
                ax.plot(x, mid, **look | {"label": name.replace("_", " ")})
                ax.vlines(x, low, high, color=look["color"], linewidth=0.7)
        axes[2].axhline(6, color=style.LIGHT, linewidth=0.8, zorder=0)
        axes[2].set(xscale="log", yscale="log", xlabel=quantity)
        axes[2].set_xticks(values, [f"{value:g}" for value in values])
        axes[2].set_xticks([], minor=True)
    for ax, label in zip(grid[:, 0], rows.values(), strict=True):
        ax.set_ylabel(label)
    for ax in grid[:2, 0]:
        ax.set_ylim(bottom=0)
    fig.legend(
        handles=grid[0, 0].get_legend_handles_labels()[0], loc="outside upper center", ncols=5
    )
    fig.align_ylabels()
    return fig
