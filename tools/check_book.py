"""Open every page of the book in a real browser, from disk and with the network off."""

import argparse
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Browser, Route, sync_playwright

import store
from common import BUILD, Problem, chapters, run

INSPECT = r"""async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const prose = (document.querySelector("article") ?? document.body).cloneNode(true);
  all("pre, code, script, .math", prose).forEach(node => node.remove());
  return [
    ...all(".math").filter(node => !node.querySelector("mjx-container"))
      .map(node => `maths not rendered: ${node.textContent}`),
    ...all("mjx-merror").map(node => `error in maths: ${node.textContent}`),
    ...(prose.textContent.match(/.{0,30}(\$|\\[a-zA-Z]{2}).{0,30}/g) ?? [])
      .map(text => `raw TeX: ${text}`),
    ...all("img").filter(image => !image.naturalWidth).map(image => `broken image: ${image.src}`),
  ];
}"""


def page_faults(browser: Browser, path: Path, figures: int) -> list[str]:
    faults = []

    def refuse(route: Route) -> None:
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    with browser.new_context(offline=True) as context:
        context.route(lambda url: not url.startswith("file:"), refuse)
        page = context.new_page()
        page.on("requestfailed", lambda request: faults.append(f"not loaded: {request.url}"))
        page.goto(path.resolve().as_uri())
        found = page.evaluate(INSPECT)
        shown = page.locator(".cell_output img").count()
    return faults + found + ([f"shows {shown} of its {figures} figures"] if shown < figures else [])


def book_faults(book: Path) -> Iterator[str]:
    program = os.environ.get("CHROMIUM") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not program:
        raise Problem("no browser found: install Chromium, or set CHROMIUM to its path")
    figures = {book / f"notebooks/{name}.html": len(store.figures(name)) for name in chapters()}
    pages = {path for path in book.rglob("*.html") if "_static" not in path.parts}
    pages.discard(book / "index.html")  # it only forwards to docs/index.html
    yield from (f"{path} is missing: run `make book`" for path in sorted(figures.keys() - pages))
    with sync_playwright() as playwright:
        no_names = "--host-resolver-rules=MAP * ~NOTFOUND"
        browser = playwright.chromium.launch(executable_path=program, args=[no_names])
        for path in sorted(pages):
            yield from (f"{path}: {f}" for f in page_faults(browser, path, figures.get(path, 0)))
        browser.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("book", type=Path, nargs="?", default=BUILD / "book")
    if faults := list(book_faults(parser.parse_args().book)):
        raise Problem("\n".join(faults))
    print("The book renders offline, with all its maths and figures.")


if __name__ == "__main__":
    run(main)
