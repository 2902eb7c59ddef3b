"""The report in headless Chromium. A console message, a script error or a request fails any test."""

import shutil

import pytest

from benchmarks.figure import open_chromium
from psuwalk.notes import Note
from psuwalk.report.provenance import stamp
from tests.report.runs import districts, draw_run, manifest

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="there is no chromium on PATH")

SCRIPT = "<script>"
DOMAIN = "</template><b>A & \"B\" 'C' #1 100%"
VARIABLE = "$x_{1}$ <img src=x>"


@pytest.fixture(scope="module")
def browser():
    with open_chromium() as opened:
        yield opened


@pytest.fixture
def show(browser, tmp_path):
    page, events, path = (
        browser.new_page(viewport={"width": 1100, "height": 800}),
        [],
        tmp_path / "report.html",
    )
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error.message))
    page.on("request", lambda request: request.url.startswith(path.as_uri()) or events.append(request.url))

    def open_report(run, anchor="", **provenance):
        path.write_bytes(stamp(run.html.encode(), manifest(**provenance)))
        page.goto(path.as_uri() + anchor)
        return page

    yield open_report
    page.close()
    assert events == []


def test_the_selector_shows_one_domain_and_the_back_button_undoes_it(show, rehearsed):
    page = show(rehearsed)
    counts = rehearsed.tables["psus"]["domain"].value_counts()
    for label, count in {"east": counts["east"], "west": counts["west"], "All domains": counts.sum()}.items():
        page.select_option("#domain", label=label)
        assert page.locator("#psus path").count() == count
        assert page.inner_text("#maps h2 .scope") == label.lower()
    page.go_back()
    page.wait_for_selector("#maps h2:has-text('west')")
    assert page.input_value("#domain") == "domain-west"


def test_links_and_addresses_open_a_domain(show, compared):
    page = show(compared, "#domain-east")
    assert page.inner_text("#tradeoff h2 .scope") == "east"
    page.select_option("#domain", "all")
    page.click("#tradeoff a:text-is('west')")
    page.wait_for_selector("#tradeoff h2:has-text('west')")


def test_a_year_can_be_seen_alone_and_a_strand_followed(show, rehearsed):
    page = show(rehearsed, "#domain-east")
    strands = page.locator("tr[data-strand]").count()
    page.click("button[data-show='2031']")
    assert page.locator(".trails circle:visible").count() == strands
    page.click("button[data-show='2031']")
    assert page.locator(".trails circle:visible").count() == 4 * strands
    page.hover("tr[data-strand] >> nth=0")
    assert page.locator(".following .followed circle").count() == 4


def test_users_text_stays_text(show):
    areas = districts(east=DOMAIN).rename(columns={"poor": VARIABLE}).assign(name=SCRIPT)
    run = draw_run(areas, name="</title><i>x", stratification={"variables": [VARIABLE]})
    run.notes.append(("frame", Note("warning", "</p><script>console.log(1)</script>")))
    page = show(run, reason="<u>why</u>")
    assert page.inner_text("h1") == "</title><i>x" and "<u>why</u>" in page.inner_text(".byline")
    assert "<script>console.log(1)</script>" in page.inner_text("#summary")
    page.select_option("#domain", label=DOMAIN)
    page.reload()
    assert page.inner_text("#maps h2 .scope") == DOMAIN
    assert page.inner_text("tr[data-strand] td >> nth=1").startswith(SCRIPT)
    assert page.text_content("#psus title").startswith(SCRIPT)
    assert VARIABLE in page.inner_text("#precision")
    assert page.locator("script").count() == 1 and page.locator("img, u").count() == 0


@pytest.mark.parametrize("kind", ["rehearsed", "surveyed", "compared"])
def test_nothing_runs_off_a_printed_page(show, request, kind):
    page = show(request.getfixturevalue(kind))
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})  # A4, less the margins.
    for choice in ("all", "domain-west"):
        page.select_option("#domain", choice, force=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= 688
    assert page.locator("nav").is_hidden() and page.locator("svg.map").first.is_visible()
