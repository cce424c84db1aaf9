"""The dashboard in headless Chromium, and the figures that its charts are drawn from."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import Page, Response, sync_playwright

from checks.dashboard.figures import Figures

PATIENCE_MS, PAUSE_MS = 300_000, 2000
# Tall enough for every chart, since Superset draws only those in view.
WINDOW = {"width": 1400, "height": 3480}
_ALL_DRAWN = """count => {
    const charts = [...document.querySelectorAll('.chart-slice')];
    const done = 'canvas, table, .header-line, [role=alert], .ant-empty';
    return charts.length == count && charts.every(
        chart => chart.querySelector(done) && !chart.querySelector('.loading'));
}"""


class Shown:
    """An open dashboard. It keeps the last answer that each chart was given."""

    def __init__(self, page: Page) -> None:
        self.page, self._answers, self._refused = page, dict[int, Response](), list[Response]()
        page.on("response", self._note)

    def _note(self, response: Response) -> None:
        address = urlsplit(response.url)
        asked = json.loads(parse_qs(address.query).get("form_data", ["{}"])[0])
        if not address.path.endswith("/chart/data"):
            return
        if not response.ok:
            self._refused.append(response)
        elif "slice_id" in asked:
            self._answers[asked["slice_id"]] = response

    def choose(self, shown: str, value: str) -> None:
        """Set the filter that shows one value to another, as a user does."""
        self.page.locator(".ant-select", has_text=shown).first.click()
        self.page.locator(".ant-select-item-option", has_text=value).click()
        self.page.get_by_role("button", name="Apply").click()

    def charts(self, count: int) -> dict[str, tuple[Figures, str]]:
        """Once all are drawn, each chart's figures and its text, by its title."""
        for _ in range(PATIENCE_MS // PAUSE_MS):
            self.page.wait_for_timeout(PAUSE_MS)
            # The charts wait for the filters, so they would wait for ever after a filter's failure.
            if self._refused:
                raise RuntimeError(f"A query failed: {self._refused[0].text()}")
            if self.page.evaluate(_ALL_DRAWN, count):
                break
        else:
            raise TimeoutError("The charts were not all drawn")
        self.page.wait_for_timeout(PAUSE_MS)
        return {
            chart.get_attribute("data-test-chart-name"): (
                _figures(self._answers[int(chart.get_attribute("data-test-chart-id"))]),
                chart.inner_text(),
            )
            for chart in self.page.locator(".chart-slice").all()
        }


@contextmanager
def opened(address: str, password: str) -> Iterator[Shown]:
    """Sign in and open the dashboard. No name but the loopback address resolves."""
    flags = ["--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport=WINDOW)
        page.set_default_timeout(PATIENCE_MS)
        shown = Shown(page)
        page.goto(address)
        page.locator("#username").fill("admin")
        page.locator("#password").fill(password)
        page.keyboard.press("Enter")
        yield shown
        browser.close()


def _figures(response: Response) -> Figures:
    figures = {}
    for row in response.json()["result"][0]["data"]:
        label = next((cell for cell in row.values() if isinstance(cell, str)), "")
        for series, cell in row.items():
            if isinstance(cell, int | float) and series != "Order":
                figures[label, series.lower()] = cell
    return figures
