"""figures/results.json: every chapter's numbers, and which chapter made what."""

import fcntl
import json
from pathlib import Path
from typing import Any

from common import BUILD, FIGURES, Problem, chapters, write

FORMAT = 1
RESULTS = FIGURES / "results.json"


def load() -> dict[str, Any]:
    if not RESULTS.exists():
        return {"format": FORMAT, "chapters": {}}
    cure = "restore it from git, or delete it and run `make figures`"
    try:
        stored: dict[str, Any] = json.loads(RESULTS.read_text("utf-8"))
    except ValueError as error:
        raise Problem(f"{RESULTS} is not JSON ({error}): {cure}") from None
    if stored.get("format") != FORMAT:
        raise Problem(f"{RESULTS} has format {stored.get('format')}, not {FORMAT}: {cure}")
    return stored


def sections(name: str) -> dict[str, Any]:
    """The stored numbers of one chapter."""
    stored = load()
    return {key: stored.get(key) for key in stored["chapters"].get(name, {}).get("sections", [])}


def figures(name: str) -> list[str]:
    """The names of one chapter's stored figures."""
    return list(load()["chapters"].get(name, {}).get("figures", []))


def earlier(name: str) -> dict[str, Any]:
    """What a chapter may read: the numbers of the chapters before it."""
    before = [sections(other) for other in chapters() if other < name]
    return {"format": FORMAT} | {key: value for part in before for key, value in part.items()}


def files(figure: str) -> list[Path]:
    return [FIGURES / f"{figure}.png", FIGURES / f"{figure}.pdf", FIGURES / f"data/{figure}.json"]


def staged(stage: Path) -> tuple[dict[str, Any], list[str]]:
    """The numbers and the figure names that a run left in its staging folder."""
    path = stage / "recorded.json"
    recorded = json.loads(path.read_text("utf-8")) if path.exists() else {}
    return recorded, sorted(png.stem for png in (stage / FIGURES).glob("*.png"))


def publish(name: str, stage: Path) -> None:
    """Move a run's figures and numbers in, and drop what no chapter makes any more."""
    recorded, drawn = staged(stage)
    BUILD.mkdir(exist_ok=True)
    with (BUILD / "results.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        stored = load()
        made = {k: v for k, v in stored["chapters"].items() if k != name and k in chapters()}
        for other, entry in made.items():
            if clash := {*entry["sections"], *entry["figures"]} & {*recorded, *drawn}:
                raise Problem(f"{other} already makes {', '.join(sorted(clash))}: rename one")
        numbers = {key: stored.get(key) for entry in made.values() for key in entry["sections"]}
        made[name] = {"figures": drawn, "sections": sorted(recorded)}

        for path in (path for figure in drawn for path in files(figure)):
            write(path, (stage / path).read_bytes())
        old = {figure for entry in stored["chapters"].values() for figure in entry["figures"]}
        for figure in old.difference(*(entry["figures"] for entry in made.values())):
            for path in files(figure):
                path.unlink(missing_ok=True)
        whole = {"format": FORMAT, "chapters": dict(sorted(made.items()))}
        write(
            RESULTS, json.dumps(whole | dict(sorted((numbers | recorded).items())), indent=1) + "\n"
        )
