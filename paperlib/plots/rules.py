"""Figures of the sigma-point rules: where their points lie, and what they cost and achieve."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paperlib.plots import style
from paperlib.rules import Rule

__all__ = ["cost_and_error", "points"]

Curves = Mapping[str, Mapping[int, float]]  # rule, then dimension

_LOOKS: dict[str, tuple[str, Any, str]] = {
    "UT": (style.BLACK, "-", "o"),
    "CUT4": (style.GREEN, "-", "^"),
    "thin CUT4": (style.BLUE, "--", "v"),
    "CUT6": (style.VERMILION, "-", "s"),
    "CUT8": (style.INDIGO, "-", "D"),
    "Gauss-Hermite": (style.ORANGE, "-.", "x"),
    "Monte Carlo": (style.GREY, ":", ""),
}
_REACH = 3.9  # of the axes, in standard deviations
_PRINCIPAL: dict[str, Any] = {"color": style.GREY, "linewidth": 0.8, "zorder": 0}
_CONJUGATE: dict[str, Any] = {**_PRINCIPAL, "color": style.LIGHT, "linestyle": "--"}


@style.styled
def points(plane: Mapping[str, Rule], space: Mapping[str, Rule]) -> Figure:
    """The two-dimensional rules `plane`, and the first octant of the three-dimensional `space`."""
    figure = Figure(figsize=(style.WIDTH, 3.9))
    left, right = np.array(figure.subfigures(1, 2, width_ratios=(1, 1.15)))
    left.suptitle("(a) Two dimensions", fontsize=9)
    right.suptitle("(b) Three dimensions, first octant", fontsize=9)
    flat = left.add_subplot(aspect="equal", xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH))
    for name, rule in plane.items():
        flat.plot(*rule.points.T, label=name, **_dots(name))
    for x, y in _REACH * np.array([(1, 0), (0, 1), (1, 1), (1, -1)]):
        flat.plot([-x, x], [-y, y], **(_CONJUGATE if x and y else _PRINCIPAL))
    flat.lines[-4].set_label("principal axis")
    flat.lines[-1].set_label("conjugate axis")
    flat.set(xlabel=r"$\xi_1$ ($\sigma$)", ylabel=r"$\xi_2$ ($\sigma$)")

    for place, (name, rule) in enumerate(space.items(), start=1):
        solid: Any = right.add_subplot(-(-len(space) // 2), 2, place, projection="3d")
        for corner in itertools.product((0, _REACH), repeat=3):
            look = _CONJUGATE if np.count_nonzero(corner) > 1 else _PRINCIPAL
            solid.plot(*[(0, end) for end in corner], **look)
        for i, end in enumerate(1.13 * _REACH * np.eye(3), start=1):
            solid.text(*end, rf"$\xi_{i}$", ha="center", va="center")
        for x, y, z in rule.points[(rule.points >= 0).all(axis=1)]:
            solid.plot([x, x], [y, y], [0, z], linewidth=0.5, color=_LOOKS[name][0])
            solid.plot([x], [y], [z], **_dots(name) | {"markersize": 4.5})
        solid.text2D(0, 0.9, name, transform=solid.transAxes)
        solid.set(xlim=(0, _REACH), ylim=(0, _REACH), zlim=(0, _REACH))
        solid.view_init(elev=16, azim=24)
        solid.set_box_aspect((1, 1, 1), zoom=0.98)
        solid.set_axis_off()
    figure.legend(*flat.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


@style.styled
def cost_and_error(counts: Curves, errors: Curves) -> Figure:
    """Each rule's number of points and its integration error, against the dimension."""
    figure = Figure(figsize=(style.WIDTH, 3.3))
    left, right = figure.subplots(1, 2)
    _curves(left, counts)
    _curves(right, errors)
    left.set(ylabel="points", title="(a) Cost")
    right.set(ylabel="RMS error", title=r"(b) Error in the mean of $\cos(u^\top \xi)$")
    figure.legend(handles=list(right.lines), loc="outside lower center", ncols=4)
    return figure


def _dots(name: str) -> dict[str, Any]:
    """Hollow markers, so that rules which share a point all show there."""
    colour, _, marker = _LOOKS[name]
    look = {"color": colour, "marker": marker, "linestyle": ""}
    return look if name == "UT" else {**look, "markerfacecolor": "none", "markersize": 6}


def _curves(axes: Axes, curves: Curves) -> None:
    for name, curve in curves.items():
        colour, dash, marker = _LOOKS[name]
        look: dict[str, Any] = {"color": colour, "linestyle": dash, "marker": marker}
        axes.semilogy(list(curve), list(curve.values()), label=name, markersize=3, **look)
    axes.set_xlabel("dimension $n$")
    axes.locator_params(axis="x", integer=True)
