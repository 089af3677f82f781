"""How chapter 9 reaches and counts its verdicts."""

import numpy as np
import pytest

from apparatus import claims, cubature


def near(*values):
    """An interval of ±0.2 about each value, at seeds 0, 1, ..."""
    return {seed: {"value": x, "low": x - 0.2, "high": x + 0.2} for seed, x in enumerate(values)}


PASS, OPEN, FAIL = (claims.test("x", near(x), (0, 1)) for x in (0.5, 0.9, 2))


@pytest.mark.parametrize(
    ("found", "verdict"),
    [
        (0.5, claims.REPRODUCED),
        (1, claims.NOT_REPRODUCED),
        (None, claims.UNRESOLVED),
        (near(0.5, 0.6, 0.7), claims.REPRODUCED),
        (near(1.3, 2, -1), claims.NOT_REPRODUCED),
        (near(1.1, 1.1, 1.1), claims.UNRESOLVED),
        (near(0.9, 0.9, 0.9), claims.UNRESOLVED),
        (near(0.5, 0.5, 0.9), claims.UNRESOLVED),
        (near(0.5, 2, 0.5), claims.UNRESOLVED),
        (near(2, 2, 0.5), claims.UNRESOLVED),
        ({0: {"value": 0.5, "low": None, "high": None}}, claims.UNRESOLVED),
    ],
)
def test_a_test_must_come_out_the_same_at_every_seed(found, verdict):
    assert claims.test("x", found, (0, 1)).verdict == verdict


@pytest.mark.parametrize(
    ("swapped", "verdict"),
    [
        (near(2, 2), claims.REPRODUCED),
        (near(0.4, 0.4), claims.NO_ADVANTAGE),
        (near(0.4, 2), claims.UNRESOLVED),
    ],
)
def test_a_comparison_that_passes_both_ways_round_is_not_reproduced(swapped, verdict):
    found = claims.test("x", near(0.5, 0.5), (0, 1), swapped=swapped)
    assert found.verdict == verdict
    assert ("swapped" in found.words) == (verdict != claims.REPRODUCED)


@pytest.mark.parametrize(
    ("tests", "verdict"),
    [
        ([PASS, PASS], claims.REPRODUCED),
        ([PASS, OPEN], claims.UNRESOLVED),
        ([PASS, FAIL], claims.PARTLY),
        ([OPEN, FAIL], claims.NOT_REPRODUCED),
    ],
)
def test_a_claim_is_judged_by_all_its_tests(tests, verdict):
    assert claims.claim("It holds", "§I", "#Evidence", *tests).verdict == verdict


def test_one_claim_cannot_hide_another_of_the_same_words():
    ledger = claims.Ledger()
    for _ in range(2):
        ledger.show("Scalar", claims.claim("It holds", "§I", "#Evidence", PASS))
    with pytest.raises(ValueError, match="already a claim of 'Scalar'"):
        ledger.show("Orbit", claims.claim("It holds", "§I", "#Evidence", FAIL))
    assert ledger.counts()["claims"] == ledger.counts()["reproduced"] == 1


def test_theorems_and_results_with_the_likely_noise_are_counted_apart():
    ledger = claims.Ledger()
    for title, options in {
        "A": {},
        "B": {"passed": claims.LIKELY_NOISE},
        "C": {"apart": True},
    }.items():
        made = (claims.claim(title + f.verdict, "§I", "#Evidence", f) for f in (PASS, FAIL))
        ledger.show(title, *made, **options)
    own, apart = ({k: n for k, n in ledger.counts(flag).items() if n} for flag in (False, True))
    assert own == {"claims": 4, "reproduced": 1, "under_a_reading": 1, "not_reproduced": 2}
    assert apart == {"claims": 2, "reproduced": 1, "contradicted": 1}


@pytest.mark.parametrize("dim", [3, 4, 7])
def test_the_rules_on_few_axes_have_their_degree_and_closed_form(dim):
    pairs, triples = cubature.on_axes(dim, 2), cubature.on_axes(dim, 3)
    assert pairs.degree == 5 and triples.degree >= 7
    assert len(pairs.weights) == 2 * dim**2 + 1
    active = np.count_nonzero(pairs.points, axis=1)
    assert np.allclose(pairs.weights[active == 1], (4 - dim) / 18)
    assert np.allclose(pairs.weights[active == 2], 1 / 36)
