"""Open every page of the book in a real browser, from disk and with the network off."""

import argparse
import os
import shutil
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from playwright.sync_api import Browser, Locator, Page, Playwright, Route, sync_playwright

import pairs
import store
from common import BUILD, NOTEBOOKS, Problem, chapters, run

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
    ...all("article img").filter(image => !image.alt || /\.(png|jpe?g|svg)$/.test(image.alt))
      .map(image => `no alt text: ${image.src}`),
    ...all(".tag_hide-cell .cell_input, .tag_hide-input .cell_input")
      .filter(code => code.checkVisibility()).map(code => `not folded: ${code.textContent}`),
  ];
}"""
LAPTOP, PHONE = 1280, 390  # widths of the window, in px
LAYOUT = r"""mayScroll => {
  // The pixels that a reader cannot see at one end, having scrolled there if that is allowed.
  function hidden(node, edge) {
    const outwards = edge === "left" ? -1 : 1;
    const frames = [];
    for (let frame = node.parentElement; frame; frame = frame.parentElement) {
      const overflow = getComputedStyle(frame).overflowX;
      if (mayScroll && ["auto", "scroll"].includes(overflow)) frame.scrollLeft = outwards * 1e6;
      if (overflow !== "visible" || frame.matches("article")) frames.push(frame);
    }
    const at = element => outwards * element.getBoundingClientRect()[edge];
    return Math.max(0, ...frames.map(frame => at(node) - at(frame)));
  }
  // A numbered equation is a table as wide as the page, whose cells may reach beyond it.
  const parts = node => node.querySelectorAll("mjx-math, mjx-mtd, thead, tbody");
  const name = node => node.querySelector("mjx-assistive-mml mlabeledtr mtext")?.textContent
    ?? `"${node.textContent.replace(/\s+/g, " ").trim().slice(0, 40)}"`;
  return [...document.querySelectorAll("article .math, article table.table")].flatMap(node => {
    const lost = edge => Math.max(0, ...[...parts(node)].map(part => hidden(part, edge)));
    const pixels = Math.round(lost("left") + lost("right"));
    const kind = node.matches("table") ? "table" : "equation";
    const fault = `clipped ${kind} at ${innerWidth} px: ${name(node)} loses ${pixels} px`;
    return pixels > 2 ? [fault] : [];
  });
}"""
UNFOLD = 'document.querySelectorAll("article details").forEach(fold => fold.open = true)'


class Anchors(HTMLParser):
    """The ids of a page's elements, and the addresses that it links to."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.ids: set[str | None] = set()
        self.links: set[str] = set()
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        found = dict(attrs)
        self.ids.add(found.get("id"))
        if tag == "a":
            self.links.add(found.get("href") or "")


def slider_faults(picture: Locator) -> Iterator[str]:
    """Move each slider of a picture from end to end, as a reader at the keyboard would."""
    if not picture.locator("input").count():
        yield "sliders did not start"
    for label in picture.locator("label").all():
        slider, seen = label.locator("input"), set()
        start = slider.input_value()
        slider.press("Home")
        for _ in range(int(slider.get_attribute("max") or 0) + 1):
            seen.add(picture.locator(".panels").inner_html())
            slider.press("ArrowRight")
        slider.fill(start)
        if len(seen) < 2:
            yield f"slider moves nothing: {label.locator('span').inner_text()}"


def output_faults(page: Page, figures: int, sliders: int) -> Iterator[str]:
    page.evaluate(UNFOLD)
    pictures = page.locator(".sliders").all()
    stills = page.locator(".cell_output > a:has(+ * .sliders)")
    if (shown := page.locator(".cell_output img").count() - stills.count()) < figures:
        yield f"shows {shown} of its {figures} figures"
    if len(pictures) < sliders:
        yield f"shows {len(pictures)} of its {sliders} pictures with sliders"
    if stills.count() < len(pictures):
        yield "sliders have no still"
    if any(still.is_visible() for still in stills.all()):
        yield "a still was not replaced"
    for picture in pictures:
        yield from slider_faults(picture)


def layout_faults(page: Page) -> Iterator[str]:
    """Equations and tables must fit a laptop, and on a phone both ends must scroll into view."""
    for width in LAPTOP, PHONE:
        page.set_viewport_size({"width": width, "height": 800})
        yield from page.evaluate(LAYOUT, width == PHONE)


def link_faults(paths: set[Path]) -> Iterator[str]:
    """A link within the book must lead to a file, and to an element of it if it names one."""
    pages = {path.resolve(): Anchors(path) for path in paths}
    for path in sorted(paths):
        for address in sorted(pages[path.resolve()].links):
            link = urlsplit(address)
            if link.scheme or link.netloc:
                continue
            target = (path.parent / unquote(link.path) if link.path else path).resolve()
            anchor = unquote(link.fragment)
            if not target.is_file():
                yield f"{path}: dead link: {address}"
            elif anchor and target in pages and anchor not in pages[target].ids:
                yield f"{path}: dead anchor: {address}"


def page_faults(browser: Browser, path: Path, figures: int = 0, sliders: int = 0) -> list[str]:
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
        page.on("pageerror", lambda error: faults.append(f"script failed: {error.message}"))
        found += output_faults(page, figures, sliders)
        found += layout_faults(page)
    return faults + found


def launch(playwright: Playwright, *args: str) -> Browser:
    program = os.environ.get("CHROMIUM") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not program:
        raise Problem("no browser found: install Chromium, or set CHROMIUM to its path")
    return playwright.chromium.launch(executable_path=program, args=args)


def expected(name: str) -> tuple[int, int]:
    """How many figures a chapter has stored, and how many pictures with sliders."""
    cells = pairs.code(pairs.read(NOTEBOOKS / f"{name}.ipynb"))
    texts = [out.get("data", {}).get("text/plain") for cell in cells for out in cell.outputs]
    return len(store.figures(name)), texts.count("<sliders>")


def book_faults(book: Path) -> Iterator[str]:
    counts = {book / f"notebooks/{name}.html": expected(name) for name in chapters()}
    pages = {path for path in book.rglob("*.html") if "_static" not in path.parts}
    pages.discard(book / "index.html")  # it only forwards to docs/index.html
    yield from (f"{path} is missing: run `make book`" for path in sorted(counts.keys() - pages))
    yield from link_faults(pages)
    with sync_playwright() as playwright:
        browser = launch(playwright, "--host-resolver-rules=MAP * ~NOTFOUND")
        for path in sorted(page for page in pages if "_modules" not in page.parts):  # not source
            yield from (f"{path}: {f}" for f in page_faults(browser, path, *counts.get(path, ())))
        browser.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("book", type=Path, nargs="?", default=BUILD / "book")
    if faults := list(book_faults(parser.parse_args().book)):
        raise Problem("\n".join(faults))
    print("The book renders offline, with all its maths, figures, sliders and links.")


if __name__ == "__main__":
    run(main)
