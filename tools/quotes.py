"""Hold the numbers quoted in prose to the stored results, at the digits shown.

A quoted number is followed at once by a marker with its key, as in `0.020<!--=a.b.c-->`.
A percentage is compared with 100 times the value.
Stored words, such as a verdict, are quoted in bold.
"""

import argparse
import json
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import pairs
import store
from common import Problem, chapters, run, source_of, write

OTHER_FILES = {
    "bench": Path("benchmarks/results.json"),
    "field": Path("benchmarks/field.json"),
    "lost": Path("benchmarks/lost_runs.json"),
}

# A hyphen after a word or a digit is not a sign. A marker that ends a code span is an example.
QUOTE = re.compile(
    r"(?:(?P<number>(?:(?<![\w%>-])[-−])?(?<![\d.])(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?"
    r"(?:[eE][-−+]?\d+)?)(?P<percent> ?%)?|\*\*(?P<words>[^*\n]+)\*\*)?"
    r"(?P<marker><!--\s*=\s*(?P<key>.*?)\s*-->)(?!`)"
)


def pages() -> list[Path]:
    prose = [*Path().glob("README.md"), *sorted(Path("docs").glob("*.md"))]
    return prose + [source_of(name) for name in chapters()]


def numbers() -> dict[str, Any]:
    found = {k: json.loads(path.read_bytes()) for k, path in OTHER_FILES.items() if path.exists()}
    return store.load() | found


def look_up(tree: Any, key: str) -> Any:
    """The value at a dotted path, or None. A name may itself hold dots; lists count from 0."""
    if isinstance(tree, list):
        tree = {str(index): item for index, item in enumerate(tree)}
    if not isinstance(tree, dict):
        return None
    if key in tree:
        return tree[key]
    names = [name for name in tree if key.startswith(f"{name}.")]
    name = max(names, key=len, default=None)
    return None if name is None else look_up(tree[name], key[len(name) + 1 :])


def restated(shown: str, value: Decimal) -> str:
    """`shown` if it is `value` correctly rounded, or else `value` in the same style."""
    plain = shown.replace(",", "").replace("−", "-").lower()
    mantissa, _, exponent = plain.partition("e")
    decimals = len(mantissa.partition(".")[2])
    if 2 * abs(Decimal(plain) - value) <= Decimal(10) ** (int(exponent or 0) - decimals):
        return shown
    if exponent:
        text = f"{value:.{decimals}e}".replace("+", "") if value else f"{0:.{decimals}f}"
    else:
        text = f"{value:z{',' if ',' in shown else ''}.{decimals}f}"
    return text.replace("-", "−") if "−" in shown else text


def refreshed(text: str, stored: dict[str, Any]) -> tuple[str, list[str], list[str]]:
    """The text with its numbers put right, those that changed, and the markers that are broken."""
    changed, broken = [], []

    def replace(quote: re.Match[str]) -> str:
        line, key = text.count("\n", 0, quote.start()) + 1, quote["key"]
        value = look_up(stored, key)
        if quote["words"] and isinstance(value, str):
            if value != quote["words"]:
                changed.append(f"{line}: {key} is quoted as {quote['words']!r} but is {value!r}")
            return f"**{value}**{quote['marker']}"
        if quote["words"] and value is None:
            broken.append(f"{line}: nothing is stored under {key}")
        elif not quote["number"]:
            broken.append(f"{line}: the marker for {key} must follow its number at once")
        elif type(value) not in (int, float) or not Decimal(value).is_finite():
            broken.append(f"{line}: no number is stored under {key}")
        else:
            new = restated(quote["number"], Decimal(str(value)) * (100 if quote["percent"] else 1))
            if new != quote["number"]:
                changed.append(f"{line}: {key} is quoted as {quote['number']} but is {new}")
            return new + (quote["percent"] or "") + quote["marker"]
        return quote[0]

    return QUOTE.sub(replace, text), changed, broken


def rewrite(page: Path, text: str) -> None:
    """Write a page, and a chapter's .ipynb too if the pair was in sync."""
    paired = page.suffix == ".py" and not pairs.faults(page)
    twin = page.with_suffix(".ipynb")
    if paired and pairs.edited(pairs.read(twin)):  # writing it would pass the edit off as stored
        raise Problem(f"{twin} was edited after its last stored run: run `make figures` first")
    write(page, text)
    if paired:
        write(twin, pairs.dumps(pairs.read(page), pairs.read(twin)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="all of them by default")
    parser.add_argument("--write", action="store_true", help="put the numbers right")
    args, stored = parser.parse_args(), numbers()
    faults = []
    for page in args.pages or pages():
        text, changed, broken = refreshed(page.read_bytes().decode(), stored)
        if args.write and changed:
            rewrite(page, text)
            print(*(f"{page}:{change}" for change in changed), sep="\n")
        faults += [f"{page}:{fault}" for fault in broken + ([] if args.write else changed)]
    if faults:
        cure = "`make quotes` refreshes stale numbers; read the sentences around them afterwards."
        raise Problem("\n".join(["the prose disagrees with the stored results", *faults, cure]))


if __name__ == "__main__":
    run(main)
