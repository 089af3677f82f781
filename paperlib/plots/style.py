"""One look for every figure, and one colour and line style for each estimator."""

import functools
import itertools
import zlib
from collections.abc import Callable, Collection
from typing import Any, ParamSpec

import matplotlib as mpl
from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")

# Okabe and Ito's palette, with two of Paul Tol's colours: safe under colour blindness.
BLACK, ORANGE, SKY, GREEN = "#000000", "#E69F00", "#56B4E9", "#009E73"
BLUE, VERMILION, PINK, INDIGO, WINE = "#0072B2", "#D55E00", "#CC79A7", "#332288", "#882255"
GREY, LIGHT = "#666666", "#BBBBBB"

WIDTH = 7.0  # inches: the text width of a two-column journal

_LONG, _DASH_DOT_DOT = (0, (7, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5))
_LINES: dict[str, tuple[str, Any, str]] = {
    "UKF": (BLACK, "-", "o"),
    "QUKF": (BLUE, "--", "s"),
    "QAUKF": (SKY, ":", "D"),
    "CUKF-4": (GREY, "-.", "P"),
    "QCUKF-4": (GREEN, "-.", "^"),
    "QACUKF-4": (ORANGE, _LONG, "v"),
    "CCUKF-6": (PINK, (0, (3, 1)), "X"),
    "CACUKF-6": (VERMILION, _DASH_DOT_DOT, "*"),
    "CUKF": (WINE, "--", "<"),
    "CAUKF": (WINE, ":", ">"),
    "density": (VERMILION, "-", "d"),
    "EKF": (INDIGO, "-", "1"),
    "QEKF": (INDIGO, "--", "2"),
    "best linear": (GREY, (0, (1, 3)), "o"),
    "best quadratic": (INDIGO, (0, (1, 2)), "s"),
    "best cubic": (WINE, (0, (1, 1)), "^"),
    "conditional mean": (LIGHT, "-", "."),
}
_OTHERS = [(colour, dash, "h") for colour in (INDIGO, WINE) for dash in ("-", "--", "-.", _LONG)]

_RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.use": True,
}


def line(name: str, marker: bool = False) -> dict[str, Any]:
    """The keyword arguments that draw and label the estimator `name`."""
    colour, dash, symbol = _LINES.get(name) or _OTHERS[zlib.crc32(name.encode()) % len(_OTHERS)]
    return {"color": colour, "linestyle": dash, "marker": symbol if marker else "", "label": name}


def lines(names: Collection[str]) -> dict[str, dict[str, Any]]:
    """`line`, with a marker, for each name of one figure. An unlisted name gets an unused look."""
    looks = {name: line(name, marker=True) for name in names if name in _LINES}
    used = [value for look in looks.values() for value in look.values()]
    colours = [BLUE, VERMILION, GREEN, PINK, ORANGE, INDIGO, SKY, WINE, GREY, BLACK]
    choices = colours, ["--", "-.", _LONG, _DASH_DOT_DOT, "-", ":"], "s^DvPX<>ph*do"
    spare = [itertools.cycle(sorted(each, key=used.count)) for each in choices]
    for name, *look in zip([name for name in names if name not in looks], *spare, strict=False):
        looks[name] = dict(zip(["color", "linestyle", "marker"], look, strict=True), label=name)
    return looks


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Decorate a function that builds a Figure, so that it does so in the house style."""

    @functools.wraps(draw)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with mpl.rc_context(_RC):
            figure = draw(*args, **kwargs)
            figure.draw_without_rendering()  # ticks are made lazily, from the settings of the time
        return figure

    return wrapper
