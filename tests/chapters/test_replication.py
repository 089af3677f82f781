"""The chapters that repeat the paper's experiments, and the evidence behind their verdicts."""

from pathlib import Path

import numpy as np

import pairs
from apparatus import show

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
