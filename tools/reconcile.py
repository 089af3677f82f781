"""Set a run beside what is stored, and keep the stored version of all that agrees with it.

Another processor rounds differently. Without this step that would rewrite the tracked files, and
`git status` could not tell a result that reproduced from one that did not.
"""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

import pairs
import store
from common import source_of
from compare import number_differences, plot_differences
from statement import Tally

ENDINGS = {".png": b"IEND\xaeB`\x82", ".pdf": b"%%EOF"}


def reconcile(name: str, stage: Path, executed: NotebookNode, keep: bool) -> Tally:
    """Compare. With `keep`, put the stored versions that agree into `stage` and `executed`."""
    tally = Tally()
    recorded, drawn = store.staged(stage)
    agreed = [figure for figure in drawn if _figure_agrees(figure, stage, tally)]
    tally.differences += [f"{old} is gone" for old in store.figures(name) if old not in drawn]
    numbers = _merged(store.sections(name), recorded, "", tally)
    whole = [path for figure in agreed for path in store.files(figure) if _is_whole(path)]
    tally.remade += [str(p) for figure in agreed for p in store.files(figure) if p not in whole]
    if keep:
        (stage / "recorded.json").write_text(json.dumps(numbers), "utf-8")
        for path in whole:
            (stage / path).write_bytes(path.read_bytes())

    twin = source_of(name).with_suffix(".ipynb")
    if not twin.exists():
        tally.remade.append(str(twin))
        return tally
    stored = pairs.read(twin)
    same = _same_cells(stored, executed, tally)
    if keep and pairs.untouched(twin):
        _keep_pictures(stored, executed, same, drawn, agreed)
    return tally


def _figure_agrees(figure: str, stage: Path, tally: Tally) -> bool:
    path = store.files(figure)[-1]
    try:
        old = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        tally.new["figure"] += 1
        return False
    found = next(plot_differences(old, json.loads((stage / path).read_bytes()), figure), None)
    (tally.differ if found else tally.agree)["figure"] += 1
    if found:
        tally.differences.append(found)
    return not found


def _is_whole(path: Path) -> bool:
    return path.exists() and path.read_bytes().rstrip().endswith(ENDINGS.get(path.suffix, b""))


def _merged(old: Any, new: Any, key: str, tally: Tally) -> Any:
    """`new`, with each value that agrees replaced by its stored one. `key` ends in a dot."""
    if isinstance(old, dict) and isinstance(new, dict):
        tally.differences += [f"{key}{name} is gone" for name in old if name not in new]
        tally.new["number"] += _size([new[name] for name in new if name not in old])
        return {
            name: _merged(old[name], value, f"{key}{name}.", tally) if name in old else value
            for name, value in new.items()
        }
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [_merged(old[i], value, f"{key}{i}.", tally) for i, value in enumerate(new)]
    found = list(number_differences(old, new, key.removesuffix(".")))
    (tally.differ if found else tally.agree)["number"] += _size(new)
    tally.differences += found
    return new if found else old


def _size(value: Any) -> int:
    if isinstance(value, dict):
        return _size(list(value.values()))
    return sum(map(_size, value)) if isinstance(value, list) else 1


def _same_cells(
    stored: NotebookNode, executed: NotebookNode, tally: Tally
) -> list[tuple[NotebookNode, NotebookNode]]:
    """The stored and the new version of each cell whose code and printed output are unchanged."""
    by_source, same = defaultdict(list), []
    for cell in pairs.code(stored):
        by_source[cell.source].append(cell)
    for cell in pairs.code(executed):
        if by_source[cell.source]:
            old = by_source[cell.source].pop(0)
            if pairs.printed(old) == pairs.printed(cell):
                same.append((old, cell))
            else:
                tally.differences.append(f"cell [{cell.execution_count}] prints something else")
    return same


def _keep_pictures(
    stored: NotebookNode,
    executed: NotebookNode,
    same: list[tuple[NotebookNode, NotebookNode]],
    drawn: list[str],
    agreed: list[str],
) -> None:
    """A figure's preview follows its plotted data. Any other picture follows its cell."""
    for old, new in same:
        for before, after in zip(pairs.shown(old), pairs.shown(new), strict=True):
            if _label(after) not in drawn:
                after.update(before)
    previews = {_label(data): data for cell in pairs.code(stored) for data in pairs.shown(cell)}
    for data in (data for cell in pairs.code(executed) for data in pairs.shown(cell)):
        if _label(data) in agreed:
            before = previews.get(_label(data), {})
            data.update({kind: before[kind] for kind in pairs.PICTURES if kind in before})


def _label(data: dict[str, Any]) -> str:
    """`report.figure` gives a preview its figure's name as plain text."""
    return str(data.get("text/plain", "")).strip("<>")
