"""Say what was recomputed, and how it compares with what was stored.

Each chapter that `make figures` runs leaves a tally under build/, and this script sums them up.
"""

import argparse
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from common import BUILD, run, write

LISTED = 8  # differences of one chapter; the rest are counted


@dataclass
class Tally:
    """One run of one chapter. The counts are by kind: "figure" or "number"."""

    agree: dict[str, int] = field(default_factory=lambda: {"figure": 0, "number": 0})
    differ: dict[str, int] = field(default_factory=lambda: {"figure": 0, "number": 0})
    new: dict[str, int] = field(default_factory=lambda: {"figure": 0, "number": 0})
    differences: list[str] = field(default_factory=list)
    remade: list[str] = field(default_factory=list)  # files that were missing or damaged


def place(name: str) -> Path:
    return BUILD / "tallies" / f"{name}.json"


def save(name: str, tally: Tally) -> None:
    write(place(name), json.dumps(asdict(tally)))


def statement(tallies: dict[str, Tally], idle: int = 0) -> str:
    """`idle` is the number of chapters that were up to date, and so did not run."""
    if not tallies:
        return (
            "Recomputed nothing: no chapter has changed since it last ran here.\n"
            "To recompute everything, run `make clean` first."
        )
    agree, differ, new = (
        [sum(getattr(t, part)[kind] for t in tallies.values()) for kind in ("figure", "number")]
        for part in ("agree", "differ", "new")
    )
    total = [sum(counts) for counts in zip(agree, differ, new, strict=True)]
    lines = [f"Recomputed {_both(total)} in {_count(len(tallies), 'chapter')}."]
    if idle:
        lines[0] += f" Up to date, and not run: {_count(idle, 'chapter')}."
    lines.append(f"Agree with the stored ones: {_both(agree)}.")
    if any(new):
        lines.append(f"Had no stored copy to compare with: {_both(new)}.")
    if remade := [path for tally in tallies.values() for path in tally.remade]:
        lines.append(f"Made again: {', '.join(_first(remade))}.")
    changed = {name: tally.differences for name, tally in tallies.items() if tally.differences}
    lines.append(f"Differ, and are now stored: {_both(differ)}." if any(differ) else "")
    if changed and not any(differ):
        lines.append("Other differences, now stored:")
    for name, differences in changed.items():
        lines += [f"  {name}: {difference}" for difference in _first(differences)]
    lines.append("" if changed else "None differs.")
    return "\n".join(filter(None, lines))


def _first(items: list[str]) -> list[str]:
    return items[:LISTED] + [f"and {len(items) - LISTED:,} more"] * (len(items) > LISTED)


def _both(counts: list[int]) -> str:
    return f"{_count(counts[0], 'figure')} and {_count(counts[1], 'number')}"


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the chapters that were to be brought up to date")
    names = parser.parse_args().names
    tallies = {n: Tally(**json.loads(place(n).read_bytes())) for n in names if place(n).exists()}
    print(statement(tallies, len(names) - len(tallies)))
    for name in tallies:
        place(name).unlink()


if __name__ == "__main__":
    run(main)
