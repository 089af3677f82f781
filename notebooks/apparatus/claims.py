"""Turn measurements into verdicts on the paper's claims, and show them in tables that fold."""

from collections import Counter
from collections.abc import Mapping
from html import escape
from math import inf, nan
from typing import Any, NamedTuple

from IPython.display import display

from paperlib.studies import Interval

REPRODUCED = "reproduced"
LIKELY_NOISE, RUNS_KEPT = "reproduced with the likely noise", "reproduced on the runs kept"
PARTLY, UNRESOLVED = "true in part", "too small to show"
NO_ADVANTAGE = "occurs, but shows no advantage"
NOT_REPRODUCED, CONTRADICTED = "not reproduced", "contradicted"

# Each verdict's key in results.json.
KEYS = {
    REPRODUCED: "reproduced",
    LIKELY_NOISE: "under_a_reading",
    RUNS_KEPT: "on_runs_kept",
    PARTLY: "in_part",
    UNRESOLVED: "unresolved",
    NO_ADVANTAGE: "no_advantage",
    NOT_REPRODUCED: "not_reproduced",
    CONTRADICTED: "contradicted",
}

Range = tuple[float, float]


class Finding(NamedTuple):
    """One test's verdict, and what it measured."""

    verdict: str
    words: str


class Claim(NamedTuple):
    """What the paper says and where, with a link to our evidence."""

    says: str
    where: str
    evidence: str
    measured: str
    verdict: str


def test(what: str, found: Any, needs: Range, spec: str = ".3f", swapped: Any = None) -> Finding:
    """Judge `found` against the range `needs`.

    `found` is a number, or a mapping from each seed to a number or to {value, low, high}. A test
    that says one filter beats another also gives `swapped`: the same with the two exchanged.
    """
    by_seed = _by_seed(found)
    verdicts = {seed: _judge(interval, needs) for seed, interval in by_seed.items()}
    a, b = (f"{end:{'.0%' if '%' in spec else 'g'}}" for end in needs)
    wanted = (
        f"below {b}" if needs[0] == -inf else f"above {a}" if needs[1] == inf else f"{a} to {b}"
    )
    words = f"{what} (needs {wanted}):{_listed(by_seed, spec)}"
    if swapped is not None:
        mirror = _by_seed(swapped)
        both = [s for s in verdicts if verdicts[s] == _judge(mirror[s], needs) == REPRODUCED]
        verdicts |= dict.fromkeys(both, NO_ADVANTAGE)
        words += f"<br>With the filters swapped:{_listed(mirror, spec)}" if both else ""
    distinct = set(verdicts.values())
    return Finding(distinct.pop() if len(distinct) == 1 else UNRESOLVED, words)


def _judge(found: Interval, needs: Range) -> str:
    """The verdict at one seed."""
    if needs[0] < found.low and found.high < needs[1]:
        return REPRODUCED
    return NOT_REPRODUCED if found.high <= needs[0] or needs[1] <= found.low else UNRESOLVED


def _by_seed(found: Any) -> dict[Any, Interval]:
    """A number with no sampling error has the seed None. JSON stores NaN as None."""
    intervals = {}
    for seed, one in found.items() if isinstance(found, Mapping) else [(None, found)]:
        ends = [one[key] for key in Interval._fields] if isinstance(one, Mapping) else [one] * 3
        intervals[seed] = Interval(*(nan if end is None else end for end in ends))
    return intervals


def _listed(by_seed: Mapping[Any, Interval], spec: str) -> str:
    return "".join(
        (" " if seed is None else f"<br>seed {seed}: ")
        + format(found.value if found.low == found.high else found, f"z{spec}")
        for seed, found in by_seed.items()
    )


def claim(says: str, where: str, evidence: str, *tests: Finding) -> Claim:
    """The claim at `where` in the paper, judged by all its `tests`. `evidence` is a link."""
    verdicts = {finding.verdict for finding in tests}
    if {REPRODUCED, NOT_REPRODUCED} <= verdicts:
        verdict = PARTLY
    else:
        verdict = min(verdicts, key=[NOT_REPRODUCED, NO_ADVANTAGE, UNRESOLVED, REPRODUCED].index)
    return Claim(says, where, evidence, "<br>".join(finding.words for finding in tests), verdict)


class Ledger:
    """The verdicts that a chapter has shown, by the words of their claims."""

    def __init__(self) -> None:
        self.verdicts: dict[str, str] = {}
        self._apart: set[str] = set()
        self._titles: dict[str, str] = {}  # lets a cell be run twice

    def show(
        self, title: str, *claims: Claim, passed: str = REPRODUCED, apart: bool = False
    ) -> None:
        """Enter the claims, and show their count with the table folded under it.

        Args:
            passed: The verdict on those that pass, if their interpretation qualifies it.
            apart: They are theorems or other people's results. These are counted apart, and since
                they need no interpretation, one that fails is contradicted.
        """
        renamed = {REPRODUCED: passed, NOT_REPRODUCED: CONTRADICTED if apart else NOT_REPRODUCED}
        rows = []
        for says, where, evidence, measured, verdict in claims:
            if self._titles.setdefault(says, title) != title:
                raise ValueError(
                    f"{says!r} is already a claim of {self._titles[says]!r}: reword it"
                )
            self.verdicts[says] = verdict = renamed.get(verdict, verdict)
            self._apart |= {says} if apart else set()
            rows.append(f"| {says} ({where}) | {measured} | [**{verdict}**]({evidence}) |")
        tally = Counter(self.verdicts[entry.says] for entry in claims)
        counts = "; ".join(f"{tally[v]} {v}" for v in KEYS if tally[v])
        lines = [f"<details><summary><b>{escape(title)}:</b> {counts}</summary>", ""]
        lines += ["| the paper says | we measure | verdict |", "| --- | --- | --- |", *rows]
        text = "\n".join([*lines, "", "</details>"])
        display({"text/markdown": text, "text/plain": "<verdicts>"}, raw=True)

    def counts(self, apart: bool = False) -> dict[str, int]:
        """How many of the paper's own claims have each verdict, or of those counted apart."""
        tally = Counter(v for says, v in self.verdicts.items() if (says in self._apart) == apart)
        return {"claims": tally.total()} | {key: tally[v] for v, key in KEYS.items()}
