"""The paper's Figure 9 on blocks of 100 runs, with the lost runs kept in."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from apparatus.evidence import BLOCK, TIMES, Sigmas
from apparatus.sliders import Curve, Panel, Slider, View, explore
from paperlib.plots import style

PAPERS, MIRROR = "Only the UKF loses a run", "Only the QUKF loses a run"
ORDINARY, BOTH = "Neither loses a run", "Both lose a run"


def kinds(lost: Mapping[str, Iterable[int]], runs: int) -> dict[str, list[int]]:
    """The numbers of the whole blocks of each kind, from the runs that the UKF and the QUKF lost."""
    ukf, qukf = ({run // BLOCK for run in lost[name]} for name in ("UKF", "QUKF"))
    every = set(range(runs // BLOCK))
    found = {PAPERS: ukf - qukf, MIRROR: qukf - ukf, ORDINARY: every - ukf - qukf, BOTH: ukf & qukf}
    return {kind: sorted(numbers & every) for kind, numbers in found.items()}


def _runs(block: int) -> str:
    return f"runs {BLOCK * block:,} to {BLOCK * (block + 1) - 1:,}"


@style.styled
def plot(picked: Mapping[str, tuple[int, Mapping[str, Sigmas]] | None]) -> Figure:
    """A column for each kind of block: its number and each filter's sigmas, or None if none is."""
    figure, keys = Figure(figsize=(style.WIDTH, 4.9)), {}
    columns = figure.subplots(2, len(picked), sharex=True, sharey="row", squeeze=False).T
    for letter, (top, bottom), (kind, found) in zip("abcd", columns, picked.items(), strict=False):
        block, sigmas = found or (None, {})
        top.set_title(f"({letter}) {kind}\n{'no such block' if block is None else _runs(block)}")
        for name, own in sigmas.items():
            colour = style.line(name)["color"]
            width = 2.4 if name == "QACUKF-4" else 1.2  # so that it shows beneath the CACUKF-6
            for axes, part in (top, "position"), (bottom, "velocity"):
                effective, estimated = (getattr(own, key + part)[0] for key in ("", "estimated_"))
                (keys[name],) = axes.plot(TIMES, effective, color=colour, linewidth=width)
                axes.plot(TIMES, estimated, color=colour, linewidth=0.8, dashes=(3, 2), zorder=1)
        for axes in top, bottom:
            axes.axvline(3, color=style.LIGHT, linewidth=0.8, zorder=0)
            axes.set(yscale="log", xlim=(0, TIMES[-1]))
        bottom.set_xlabel("time (TU)")
    columns[0, 0].set_ylabel("position σ (LU)")
    columns[0, 1].set_ylabel("velocity σ (LU/TU)")
    keys["estimated σ"] = Line2D([], [], color=style.GREY, linewidth=0.8, dashes=(3, 2))
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=5)
    return figure


def slider(stored: Mapping[str, Any]) -> None:
    """Step through the blocks of benchmarks/seeds.json, beside a dot for every block."""
    blocks = stored["blocks"]
    study = stored["seeds"][str(blocks["seed"])]["halo_long"]
    found = kinds(study["lost_runs"], study["runs"])
    ukf, qukf = (np.log10(blocks["after_3_TU"][name]) for name in ("UKF", "QUKF"))
    looks: dict[str, Any] = {"QUKF": "dashed", "CACUKF-6": "dotted"}

    def view(first: int) -> View:
        block = first // BLOCK
        kind = next(kind for kind, numbers in found.items() if block in numbers)
        lines = [
            Curve(n, TIMES, np.log10(own[block]), style.line(n)["color"], looks.get(n, "solid"))
            for n, own in blocks["position"].items()
        ]
        dots = [
            Curve("every block", ukf, qukf, style.LIGHT, "dots", 1.5),
            Curve("this block", ukf[block], qukf[block], style.GREEN, "dots", 4),
        ]
        return f"{kind} in {_runs(block)}.", [lines, dots]

    firsts = range(0, BLOCK * len(blocks["position"]["UKF"]), BLOCK)
    start = next((BLOCK * block for block in found[PAPERS] if BLOCK * block in firsts), 0)
    limits = -3, np.ceil(2 * max(ukf.max(), qukf.max(), -1.1)) / 2
    panels = [
        Panel("(a) This block", "time (TU)", (0, 4.4), "log₁₀ of position σ (LU)", (-3, -1)),
        Panel(f"(b) All {len(ukf)} blocks, after 3 TU", "UKF's log₁₀ σ", limits, "QUKF's log₁₀ σ", limits, square=True),
    ]  # fmt: skip
    explore(view, panels, first=Slider("first run of the block", firsts, start))
