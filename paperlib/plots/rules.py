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
    figure = Figure(figsize=(style.WIDTH, 3.8))
    flat = figure.add_subplot(1, 2, 1, aspect="equal")
    solid: Any = figure.add_subplot(1, 2, 2, projection="3d")
    for name, rule in plane.items():
        flat.plot(*rule.points.T, label=name, **_dots(name))
    for name, rule in space.items():
        solid.plot(*rule.points[(rule.points >= 0).all(axis=1)].T, **_dots(name))

    for x, y in _REACH * np.array([(1, 0), (0, 1), (1, 1), (1, -1)]):
        flat.plot([-x, x], [-y, y], **(_CONJUGATE if x and y else _PRINCIPAL))
    flat.lines[-4].set_label("principal axis")
    flat.lines[-1].set_label("conjugate axis")
    for corner in itertools.product((0, _REACH), repeat=3):
        if active := np.count_nonzero(corner):
            solid.plot(*[(0, end) for end in corner], **(_CONJUGATE if active > 1 else _PRINCIPAL))

    labels = {f"{axis}label": rf"$\xi_{i}$ ($\sigma$)" for i, axis in enumerate("xyz", start=1)}
    flat.set(xlabel=labels["xlabel"], ylabel=labels["ylabel"], title="(a) Two dimensions")
    flat.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH))
    solid.set(title="(b) Three dimensions, first octant", **labels)
    for axis in "xyz":
        solid.set(**{f"{axis}lim": (0, _REACH), f"{axis}ticks": range(4)})
        getattr(solid, f"{axis}axis").set_pane_color((0.97, 0.97, 0.97))
    solid.zaxis.set_rotate_label(False)
    solid.zaxis.label.set_rotation(90)
    solid.grid(False)
    solid.view_init(elev=18, azim=28)
    solid.set_box_aspect((1, 1, 1), zoom=0.95)
    figure.legend(loc="outside lower center", ncols=6, handlelength=2)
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
