"""The chapters that repeat the paper's experiments, and the evidence behind their verdicts."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pairs
from apparatus import divergence, evidence, show
from benchmarks import seeds
from paperlib import studies
from paperlib.problems import three_body

ROOT = Path(__file__).parents[2]


def test_chapter_6_reports_a_filter_that_fails_and_scores_the_others(monkeypatch):
    said, names = [], {}
    monkeypatch.setattr(show, "say", said.append)
    for cell in pairs.code(pairs.read(ROOT / "notebooks/06_scalar.py")):
        exec(cell.source, names)
        if "parameters" in cell.metadata.get("tags", []):
            names |= {"alpha": 1, "samples": 2000}
    (failure,) = (sentence for sentence in said if "fails" in sentence)
    assert "QAUKF fails under the printed noise" in failure and "sum to 3" in failure
    scores = [score for noise in names["rmse"].values() for score in noise.values()]
    assert np.isnan(scores).sum() == 1 and np.isnan(names["rmse"]["printed"]["QAUKF"])
    # The cause is true: with the same points and weights that sum to 1, the filter runs.
    names["problems"]["printed"].estimator("QAUKF", rule=lambda n: names["ut"](n, beta=0))


def test_a_study_has_the_papers_sigmas_with_the_lost_runs_kept_in():
    halo, runs = three_body.problem(), range(2300, 2550)
    filters = evidence.as_printed(halo, "UKF", "QUKF")
    study = evidence.Study(halo, filters, runs, 0, evidence.BLOCK)
    truth, readings = halo.simulate(runs, 0)
    track = filters["UKF"].run(halo.prior, readings, **halo.args)
    errors, variances = track.mean - truth, np.einsum("rsii->rsi", track.cov)
    far = np.linalg.norm(errors[..., :3], axis=2).max(axis=1) > 0.1
    assert far.any() and study.lost["UKF"] == set(np.array(runs)[far])
    for found, chosen in (study.resampled("UKF"), slice(None)), (study.by_group("UKF"), slice(100)):
        both = errors[chosen].var(axis=0, ddof=1), variances[chosen].mean(axis=0)
        wanted = [np.sqrt(v[:, part].sum(axis=1)) for v in both for part in (slice(3), slice(3, 6))]
        assert_allclose(np.array(found)[:, 0], wanted, rtol=1e-6)
    rest = evidence.Study(halo, filters, runs, 0, with_lost=False).resampled("UKF")
    assert_allclose(rest.position[0], np.sqrt(errors[~far, :, :3].var(axis=0, ddof=1).sum(axis=1)))


def test_with_no_stray_run_the_bootstrap_agrees_with_the_librarys_jackknife():
    halo = three_body.problem()
    filters = evidence.as_printed(halo, "QCUKF-4", "CUKF-4")
    ours = evidence.Study(halo, filters, range(200), 0).position(*filters)
    theirs = studies.compare(*studies.monte_carlo(halo, filters, 200, workers=1).values())["sigma"]
    assert ours.value == pytest.approx(theirs["value"])
    assert ours.high - ours.low == pytest.approx(theirs["high"] - theirs["low"], rel=0.25)


def test_blocks_are_sorted_by_who_loses_a_run_in_them():
    found = divergence.kinds({"UKF": [99, 300, 520], "QUKF": [100, 399]}, 550)
    assert found[divergence.PAPERS] == [0] and found[divergence.MIRROR] == [1]
    assert found[divergence.BOTH] == [3] and found[divergence.ORDINARY] == [2, 4]


@pytest.mark.parametrize("seed", seeds.SEEDS)
def test_the_stored_lost_runs_are_lost_today(seed):
    halo, lost = (
        three_body.problem(),
        evidence.stored()["seeds"][str(seed)]["halo_long"]["lost_runs"],
    )
    for first in (own[0] for own in lost.values()):
        runs = range(first, first + 5)
        found = evidence.Study(halo, evidence.as_printed(halo, *lost), runs, seed).lost
        assert found == {name: set(own) & set(runs) for name, own in lost.items()}


def test_the_stored_curves_of_the_slider_are_todays():
    halo, stored = three_body.problem(), evidence.stored()["blocks"]
    filters = evidence.as_printed(halo, "UKF", "QUKF", "QACUKF-4")
    study = evidence.Study(halo, filters, range(2300, 2400), stored["seed"])
    for name in filters:
        assert_allclose(study.resampled(name).position[0], stored["position"][name][23], rtol=1e-3)


def test_a_stale_score_is_noticed():
    old = {"lost": [3], "ratio": {"value": 0.95, "low": None}}
    new = {"lost": [3], "ratio": {"value": 0.95004, "low": np.nan}}
    assert evidence.agree(new, old) and not evidence.agree(new | {"lost": [4]}, old)
    assert not evidence.agree(new | {"ratio": {"value": 0.97, "low": np.nan}}, old)


def test_each_verdict_and_each_of_the_nine_figures_links_to_a_heading():
    cells = pairs.read(ROOT / "notebooks/09_verdicts.ipynb").cells
    shown = "".join(
        o.get("data", {}).get("text/markdown", "") for c in cells for o in c.get("outputs", [])
    )
    verdicts = re.findall(r"\| \[\*\*[^*]+\*\*\]\(([^)]+)\) \|", shown)
    figures = re.findall(r"(?m)^\| \d \|.*\[our Figure [\d.]+\]\(([^)]+)\)", cells[0].source)
    stored = json.loads((ROOT / "figures/results.json").read_bytes())["verdicts"]
    assert len(verdicts) == len(stored["by_claim"]) and len(figures) == 9
    for link in verdicts + figures:
        page, _, anchor = link.partition("#")
        text = (ROOT / "notebooks" / (page or "09_verdicts")).with_suffix(".py").read_text("utf-8")
        headings = [words.replace(" ", "-") for words in re.findall("(?m)^# #+ (.+)", text)]
        assert not anchor or anchor in headings, link
