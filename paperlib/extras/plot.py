"""`pl.plot`: what to check first in a track. Importing it does not load matplotlib."""

from typing import Any

import numpy as np

from ..arrays import AnyArray, Array, inputs
from ..filters.estimate import Estimate
from ..filters.track import Track
from ..update.points import wrapped
from .whiteness import autocorrelation, winsorised

_MOST_STATES, _MOST_READINGS, _MOST_LAGS = 9, 6, 40
_EDGES = np.linspace(-6, 6, 49)  # of a histogram
_BAND: Any = {"color": "#0072B2", "alpha": 0.2, "linewidth": 0}
_LINE: Any = {"color": "#0072B2", "linewidth": 1}
_DOTS: Any = {"color": "#0072B2", "linestyle": "", "marker": ".", "markersize": 2.5}
_CROSSES: Any = {"color": "#D55E00", "linestyle": "", "marker": "x", "label": "rejected"}
_RESTARTS: Any = {"color": "#CC79A7", "linewidth": 1.2, "label": "restart"}
_SHADED = "±2σ, or 95% bounds"


def plot(track: Track, truth: Any = None) -> Any:
    """Draw a track's states and diagnostics, and return the matplotlib figure.

    A row for each state has its estimate with a band of ±2σ, and beside it σ or the error. A row
    for each component of the reading has its innovations and their autocorrelation. Last come the
    NIS, a histogram of the innovations, and with the truth, the NEES. Rejected readings are marked,
    and left out of the statistics. At most 9 states and 6 components get a row. A vertical
    line marks each restart.

    The NIS has its bounds only under Gaussian noise. Where the filter has used a density that is
    clearly another, the panel says instead whether that density fits the innovations.

    Of a batch, the first run that did not fail is drawn, and the statistics pool all the runs.

    A track has no names or units. `figure.axes[::2]` are the left panels, the states' first and
    then the reading's, so `figure.axes[2].set_ylabel("north (m)")` labels state 1.

    Args:
        track: What `run` or `pl.smooth` returned.
        truth: The true states, shaped like `track.mean`, with NaN for any that are not known.
    """
    inputs.require(track, Track, "track", "kf.run(prior, ys)")
    if not len(track):
        raise ValueError("track has no steps to draw")
    truth = truth if truth is None else _truth(truth, track.mean.shape)
    batched, angles = not track.belief.single, track.angles

    def by_run(*names: str) -> list[Any]:
        return [getattr(track, name) if batched else getattr(track, name)[None] for name in names]

    mean, cov, failed, restarted = by_run("mean", "cov", "failed", "restarted")
    dy, dy_cov, rejected = by_run("innovation", "innovation_cov", "rejected")
    nis, logs, crossed = by_run("nis", "log_likelihood", "rejected_components")
    sigma, dy_sigma = (np.sqrt(np.diagonal(c, axis1=2, axis2=3)) for c in (cov, dy_cov))
    used = np.isfinite(dy) & (dy_sigma > 0) & ~rejected[..., None]
    white = np.where(used, dy, np.nan) / np.where(used, dy_sigma, 1)
    # The filter's log-density of each step's innovations, in units of their σ.
    logs = logs + np.log(np.where(used, dy_sigma, 1)).sum(axis=2)
    gaussian = _is_gaussian(white, dy_cov, nis, logs)
    n, m = min(mean.shape[2], _MOST_STATES), min(dy.shape[2], _MOST_READINGS)
    run, error = int(np.argmin(failed[:, -1])), None

    figure, rows = canvas(n + m + 1 + (truth is not None), 1.35)
    if truth is not None:
        error = mean - truth
        error[..., angles] = wrapped(error[..., angles])
        _bounded(rows[-1, 0], "NEES", *_nees(mean, cov, error))
        _histogram(rows[-1, 1], "errors", error / np.where(sigma > 0, sigma, np.nan))
        _bell(rows[-1, 1])
    for i, (left, right) in enumerate(rows[:n]):
        _band(left, mean[run, :, i], sigma[run, :, i])
        left.plot(mean[run, :, i], **_LINE, label="filter")
        left.set_ylabel(f"state {i}")
        if error is None or np.isnan(error[run, :, i]).all():
            right.plot(sigma[run, :, i], **_LINE)
            right.set(ylabel="its σ", ylim=(0, None))
            continue
        known = np.flatnonzero(np.isfinite(truth[run, :, i]))
        left.plot(known, truth[run, known, i], "k--", linewidth=1, label="truth")
        _band(right, 0, sigma[run, :, i])
        right.plot(known, error[run, known, i], **_LINE)
        right.set(ylabel="its error", ylim=_view(error[run, :, i], sigma[run, :, i]))
    for j, (left, right) in enumerate(rows[n : n + m]):
        values, out = dy[run, :, j], crossed[run, :, j]
        low, high = _view(np.where(out, np.nan, values), dy_sigma[run, :, j], gaussian)
        shown = np.clip(values, 0.96 * low, 0.96 * high)  # any off the scale sit on its edge
        _band(left, 0, dy_sigma[run, :, j])
        left.plot(np.where(out, np.nan, shown), **_DOTS)
        if out.any():
            left.plot(np.flatnonzero(out), shown[out], **_CROSSES)
        left.set(ylabel=f"innovation {j}", ylim=(low, high))
        _autocorrelation(right, white[..., j] if gaussian else winsorised(white[..., j]))
    left, right = rows[n + m]
    _histogram(right, "innovations", white)
    if gaussian:
        _bounded(left, "NIS", nis, used.sum(axis=2))
        _bell(right)
    else:
        _unbounded(left, nis, white, logs)
        _own_density(right, white, logs)

    for axes in rows[: n + m + 1, 0] if restarted[run].any() else ():
        edges = axes.get_xaxis_transform()
        axes.vlines(np.flatnonzero(restarted[run]), 0, 1, transform=edges, **_RESTARTS)
    for axes in [*rows[:, 0], *rows[:n, 1]]:
        axes.set_xlim(-0.5, len(track) - 0.5)
    for axes in rows[-1, 0], rows[n - 1, 1]:
        axes.set_xlabel("step")
    if m:
        rows[n + m - 1, 1].set_xlabel("lag, in steps")
    notes = [f"{len(track):,} steps", f"{rejected[run].sum():,} rejected"]
    if restarts := restarted[run].sum():
        notes += [f"{restarts:,} restart{'s' * int(restarts > 1)}"]
    notes += [f"run {run} of {len(mean):,}, with the statistics of all"] * batched
    if batched and restarted.any():
        notes += [f"runs that restarted: {restarted.any(axis=1).sum():,}"]
    notes += [f"runs that failed: {failed[:, -1].sum():,}"] * bool(failed.any())
    notes += [f"the first {n} of {mean.shape[2]} states"] * (n < mean.shape[2])
    notes += [f"the first {m} of {dy.shape[2]} components"] * (m < dy.shape[2])
    _finish(figure, "; ".join(notes))
    return figure


def canvas(rows: int, height: float) -> tuple[Any, Any]:
    """A figure that `pyplot.show` knows of, and its axes (rows, 2), each `height` inches tall."""
    from matplotlib import pyplot

    size = 9, 0.6 + height * rows
    figure, axes = pyplot.subplots(rows, 2, figsize=size, squeeze=False, layout="constrained")
    if "inline" in pyplot.get_backend():  # or a notebook would show it twice
        pyplot.close(figure)
    return figure, axes


def _truth(truth: Any, shape: tuple[int, ...]) -> Array:
    given = inputs.floats(truth, "truth")
    if given.shape != shape and (*given.shape, 1) != shape:
        raise ValueError(
            f"truth must have the shape of track.mean, {shape}, not {given.shape}; "
            "put NaN for the states or steps that are not known"
        )
    return np.where(np.isfinite(given), given, np.nan).reshape(-1, *shape[-2:])


def _nees(mean: Array, cov: Array, error: Array) -> tuple[Array, AnyArray]:
    """The NEES of the states whose truth is given, and how many those are."""
    from ..studies import nees

    known = np.isfinite(error).any(axis=(0, 1))
    found, whole = np.zeros(error.shape[:2]), np.isfinite(error[..., known]).all(axis=2)
    if known.any() and whole.any():
        part = Estimate(mean[whole][:, known], cov[whole][:, known][..., known])
        found[whole] = nees(part, part.mean - error[whole][:, known])
    return found, whole * known.sum()


def _band(axes: Any, centre: Any, sigma: Array) -> None:
    steps = np.flatnonzero(np.isfinite(sigma))
    edges = (centre - 2 * sigma)[steps], (centre + 2 * sigma)[steps]
    axes.fill_between(steps, *edges, **_BAND, label=_SHADED)


def _view(values: Array, sigma: Array, gaussian: bool = True) -> tuple[float, float]:
    """Limits that a wide prior or a few wild values do not stretch."""
    ends = [
        factor * np.nanquantile(np.abs(each), share)
        for each, share, factor in ((values, 0.98 if gaussian else 0.9, 1.3), (sigma, 0.9, 3.5))
        if np.isfinite(each).any()
    ]
    end = max(ends, default=0) or 1
    return -end, end


def _autocorrelation(axes: Any, white: Array) -> None:
    """Draw the autocorrelation about zero, not about the mean, so that a bias shows too."""
    lags, values, errors = autocorrelation(white, min(_MOST_LAGS, white.shape[1] // 4)).T
    axes.fill_between(lags, -1.96 * errors, 1.96 * errors, **_BAND)
    axes.vlines(lags, 0, values, **_LINE)
    axes.plot(lags, values, **_DOTS)
    axes.set_ylabel("autocorrelation")


def _bounded(axes: Any, name: str, squares: Array, counts: AnyArray) -> None:
    """Chi-square statistics (runs, steps) for each degree of freedom, within their bounds."""
    from scipy.stats import chi2

    steps = np.flatnonzero(counts.any(axis=0))
    total, freedom = np.where(counts, squares, 0).sum(axis=0)[steps], counts.sum(axis=0)[steps]
    low, high = chi2.ppf([[0.025], [0.975]], freedom) / freedom
    values = total / freedom
    axes.fill_between(steps, low, high, step="mid", **_BAND)
    axes.plot(steps, np.clip(values, 1e-4, 1e12), **_DOTS)
    axes.axhline(1, color="k", linewidth=0.6)
    least, most = axes.dataLim.intervaly
    axes.set(yscale="log" if most > 30 * least else "linear", ylabel=f"{name} / size")
    if len(steps):
        inside = np.mean((low <= values) & (values <= high))
        axes.set_title(f"mean {total.sum() / freedom.sum():.2f}, {inside:.0%} within bounds")


def _is_gaussian(white: Array, dy_cov: Array, nis: Array, logs: Array) -> bool:
    """False if the filter's density explains the innovations clearly better than their Gaussian."""
    used = np.isfinite(white)
    sigma = np.sqrt(np.where(used, np.diagonal(dy_cov, 0, 2, 3), 1))
    correlation = dy_cov / sigma[..., None] / sigma[..., None, :]
    pairs = used[..., None] & used[..., None, :]
    variances = np.linalg.eigvalsh(np.where(pairs, correlation, np.eye(used.shape[2])))
    steps = used.any(axis=2) & (variances > 1e-9).all(axis=2) & np.isfinite(nis + logs)
    count = used[steps].sum()
    normal = -(nis[steps].sum() + np.log(variances[steps]).sum() + count * np.log(2 * np.pi)) / 2
    return bool(logs[steps].sum() - normal <= 0.05 * count + 1e-9 * abs(normal))


def _unbounded(axes: Any, nis: Array, white: Array, logs: Array) -> None:
    """The median NIS of the runs, and whether the filter's density fits.

    The right density is likelier than any other, whatever its shape. So it fails if a Student's t
    that is fitted to the innovations beats it, by more than three free parameters can by chance.
    """
    from scipy.stats import t

    counts = np.isfinite(white).sum(axis=2)
    squares = np.where(counts, nis, np.nan) / np.maximum(counts, 1)
    steps = np.flatnonzero(counts.any(axis=0))
    axes.plot(steps, np.clip(np.nanmedian(squares[:, steps], axis=0), 1e-4, 1e12), **_DOTS)
    axes.set(yscale="log", ylabel="NIS / size")

    values = white[np.isfinite(white)]
    unit = np.median(abs(values)) or 1
    some = np.sort(values)[:: 1 + len(values) // 5000] / unit
    with np.errstate(all="ignore"):
        student = t.logpdf(values / unit, *t.fit(some, 2, loc=np.median(some), scale=1))
    fits = (student - np.log(unit)).sum() - logs[counts > 0].sum() < 8 + 0.02 * len(values)
    verdict = f"the filter's density {'fits' if fits else 'does not fit'}"
    title = f"not Gaussian; median {np.nanmedian(squares):.2f}; {verdict}"
    axes.set_title(title, color="k" if fits else _CROSSES["color"])


def _histogram(axes: Any, name: str, white: Array) -> None:
    """Draw a histogram whose outer bars hold all that lie beyond."""
    values = white[np.isfinite(white)]
    heights = 4 * np.histogram(np.clip(values, -6, 6), _EDGES)[0] / max(len(values), 1)
    axes.stairs(heights, _EDGES, fill=True, color=_LINE["color"], alpha=0.6)
    axes.set(xlabel=f"{name}, in units of their σ", ylabel="density")


def _bell(axes: Any) -> None:
    bell = np.exp(-(_EDGES**2) / 2) / np.sqrt(2 * np.pi)
    axes.plot(_EDGES, bell, color="k", linewidth=1, label="Gaussian")


def _own_density(axes: Any, white: Array, logs: Array) -> None:
    """The density that the filter gave to each reading of one component."""
    values = np.nansum(white, axis=2)
    shown = (np.isfinite(white).sum(axis=2) == 1) & (abs(values) < 6)
    if shown.sum() > np.isfinite(white).any(axis=2).sum() / 2:
        axes.plot(
            values[shown], np.exp(logs[shown]), "k.", markersize=1.5, label="filter's density"
        )


def _finish(figure: Any, title: str) -> None:
    legend: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        for text in axes.title, axes.xaxis.label, axes.yaxis.label:
            text.set_fontsize(9)
    figure.legend(
        legend.values(),
        legend,
        loc="outside lower center",
        ncols=4 if len(legend) > 5 else 5,
        frameon=False,
    )
    figure.suptitle(title, fontsize=10)
    figure.align_ylabels()
