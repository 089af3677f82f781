"""The trajectories of the two orbit problems."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array
from ..problems.cr3bp import MU
from . import style


@style.styled
def relative(path: Array) -> Figure:
    """The target's path (steps, 6) about the chief, in space and in the orbit's plane."""
    fig = Figure(figsize=(style.WIDTH, 3.3))
    space, plane = _space(fig.add_subplot(1, 2, 1, projection="3d"), "km"), fig.add_subplot(1, 2, 2)
    for ax, axes in (space, [0, 1, 2]), (plane, [1, 0]):
        ax.plot(*path[:, axes].T, color=style.BLUE, label="target")
        ax.plot(*path[:1, axes].T, "o", color=style.BLUE, label="start")
        ax.plot(*path[-1:, axes].T, "s", color=style.BLUE, fillstyle="none", label="end")
        ax.plot(*np.zeros((len(axes), 1)), "*", color=style.BLACK, markersize=8, label="chief")
    space.set_box_aspect((3, 5, 2), zoom=0.85)
    space.set_title("(a) In space")
    plane.set(xlabel="along-track $y$ (km)", ylabel="radial $x$ (km)")
    plane.set_title("(b) In the plane of the chief's orbit")
    plane.axis("equal")
    fig.legend(*plane.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return fig


@style.styled
def halo(orbit: Array, paths: Array) -> Figure:
    """The periodic orbit (points, 6), alone and among true trajectories (runs, points, 6)."""
    fig = Figure(figsize=(style.WIDTH, 3.4))
    grid = fig.add_gridspec(1, 3, width_ratios=(1.45, 1, 1))
    alone = _space(fig.add_subplot(grid[0], projection="3d", title="(a) The halo orbit"), "LU")
    above = fig.add_subplot(grid[1], title="(b) From above", ylabel="$y$ (LU)")
    side = fig.add_subplot(grid[2], title="(c) From the side", ylabel="$z$ (LU)")
    grey: dict[str, Any] = {"color": style.GREY, "linewidth": 0.3, "alpha": 0.5}
    for ax, axes in (above, [0, 1]), (side, [0, 2]):
        lines = ax.plot(*paths[..., axes].T, **grey)
        ends = ax.plot(*paths[:, -1, axes].T, ".", color=style.VERMILION, markersize=3)
        ax.set_xlabel("$x$ (LU)")
        ax.axis("equal")
    for ax, axes in (alone, [0, 1, 2]), (above, [0, 1]), (side, [0, 2]):
        ax.plot(*orbit[:, axes].T, color=style.BLUE, label="halo orbit")
        ax.plot(*orbit[:1, axes].T, "o", color=style.BLUE, label="start")
        ax.plot(*np.array([[1 - MU], [0], [0]])[axes], "o", color=style.BLACK, label="Moon")
    alone.set_box_aspect((1, 1, 1), zoom=0.72)
    alone.set_aspect("equal", adjustable="datalim")
    keys, labels = alone.get_legend_handles_labels()
    labels += [f"{len(paths)} true trajectories", "their ends"]
    fig.legend([*keys, lines[0], *ends], labels, loc="outside upper center", ncols=5)
    return fig


def _space(ax: Any, unit: str) -> Any:
    """Label three-dimensional axes, with z on the left, away from the next panel."""
    ax.set(**{f"{axis}label": f"${axis}$ ({unit})" for axis in "xyz"})
    ax.locator_params(nbins=3)
    ax.zaxis.set(ticks_position="lower", label_position="lower", rotate_label=False)
    ax.zaxis.label.set_rotation(90)
    return ax
