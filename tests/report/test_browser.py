"""The report as a reader gets it: the file that a run wrote, in a real browser."""

import base64
import os
import re
import shutil
from contextlib import contextmanager

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import cardrisk
from cardrisk.report.page import SECTIONS
from cardrisk.report.summary import HOLD, LOSE, TRUST, WORST
from cardrisk.words import rounded

DESKTOP, PHONE = 1280, 375
#: A4 less the page's margins, in CSS pixels.
PAPER = 703
#: In pixels, with the folds closed: a section fits a laptop's screen, but for those that have their own allowance.
SCREEN, ALL_SECTIONS = 800, 12_500
TALLER = {"Business plan": 1400, "Sensitivities": 850, "Challengers": 900}
SCRIPT, FORMULA = "<script>alert(1)</script>", "=1+1"


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("CARDRISK_BROWSER") or "chromium", "chromium-browser", "google-chrome"]
    if not (found := next(filter(None, map(shutil.which, names)), None)):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("no browser: put chromium on PATH, or point CARDRISK_BROWSER at it")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=["--disable-gpu", "--disable-quic"])


@contextmanager
def opened(browser, file, width):
    """Fails if the page asks for anything but itself, logs an error or opens a dialog."""
    page, events = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
    page.goto(file.as_uri())
    yield page
    page.close()
    assert [event for event in events if not event.startswith("data:")] == [file.as_uri()]


@pytest.fixture(scope="module", params=["present_demo", "taiwan"])
def results(request, browser, spark):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module", params=[DESKTOP, PHONE])
def page(request, browser, results):
    with opened(browser, results.report, request.param) as page:
        yield page


def each(page, selector, expression):
    return page.locator(selector).evaluate_all(f"all => all.map(e => {expression})")


def pictures(page):
    return [base64.b64decode(source.partition(",")[2]).decode() for source in each(page, "img", "e.src")]


def sideways(page):
    return page.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth")


@contextmanager
def unfolded(page):
    each(page, "details", "(e.dataset.was = e.open, e.open = true)")
    yield
    each(page, "details", "e.open = e.dataset.was == 'true'")


def test_charts_can_be_read_and_only_tables_scroll_sideways(page):
    with unfolded(page):
        scales = each(page, "img", "e.naturalWidth && e.height && e.width / e.naturalWidth")
    assert len(scales) >= 10
    # The smallest type in a chart is 8 points, so this keeps it above 8 pixels.
    assert min(scales) > 0.75
    assert min(each(page, "figure", "e.querySelector('figcaption').textContent.length")) > 40
    assert sideways(page) == 0
    with unfolded(page):
        assert sideways(page) == 0
    lines = "(r => (r.selectNodeContents(e), r.getClientRects().length))(new Range())"
    assert not any(
        each(
            page,
            "section td, section th",
            f"/^\\d{{4}}-\\d\\d(-\\d\\d)?$/.test(e.textContent) && {lines} > 1",
        )
    )


def test_links_land_and_folds_open(page):
    assert page.locator("nav a").all_inner_texts() == [
        "Summary",
        *(s.title for s in SECTIONS if s.title != "IFRS 9"),
    ]
    lands = "document.querySelector(`${e.hash} h2`).innerText == e.innerText"
    assert all(each(page, "a:not([href='#top'])", lands))
    page.locator("nav a", has_text="Roll rates").click()
    assert 0 <= page.locator("h2", has_text="Roll rates").bounding_box()["y"] < 100
    assert page.locator("nav").bounding_box()["y"] == 0, "the contents stay in view"

    assert max(each(page, "details[open]", "e.querySelectorAll('tbody tr').length")) <= 13
    detail = page.locator(".fold", has_text="Coefficients and odds ratios")
    assert not detail.locator("table").first.is_visible()
    detail.locator("summary").first.click()
    assert detail.locator("table").first.is_visible()
    detail.locator("summary").first.click()


def test_the_first_screen_serves_a_committee_and_each_model_has_a_verdict_and_a_chart(browser, demo):
    with opened(browser, demo.report, DESKTOP) as page:
        assert max(each(page, ".headlines, .committee", "e.getBoundingClientRect().bottom")) <= 800
        assert page.locator("dt").all_inner_texts() == [LOSE, WORST, HOLD, TRUST]
        assert page.locator("header .verdict").count() == len(demo["model_verdicts"]) == 6
        assert (
            each(page, "section:has(> .verdict)", "e.querySelectorAll(':scope > figure').length") == [1] * 6
        )
        heights = dict(each(page, "section", "[e.querySelector('h2').textContent, e.offsetHeight]"))
        # Every note is in view, so that section is as long as the run makes it.
        del heights["Assumptions and limits"]
        assert {title: own for title, own in heights.items() if own > TALLER.get(title, SCREEN)} == {}
        assert sum(heights.values()) < ALL_SECTIONS


def test_every_section_opens_with_what_it_found_or_why_it_is_missing(page):
    assert set(each(page, "section > h2 + *", "e.className")) <= {"lead", "missing"}
    assert all(
        re.fullmatch(r"[A-Z].{40,}\.", text) for text in each(page, "section > h2 + *", "e.textContent")
    )
    assert not re.search(r"\b(nan|inf|None)\b", " ".join(each(page, "p, dd, figcaption", "e.textContent")))


def test_every_note_and_warning_is_in_view(page, results):
    shown = page.locator("main").inner_text()
    assert [text for text in results["notes"]["text"] if " ".join(text.split()) not in shown] == []


def test_it_opens_with_the_answer_and_says_why_a_part_is_missing(page, results):
    opening, notes = page.locator("header").inner_text(), results["notes"]
    losses, tails = results["scenario_summary"]["net_charge_offs"], "net_loss_distribution" in results
    assert page.locator("dt + dd").all_inner_texts()[:3] == [
        rounded(losses.iloc[0]),
        rounded(losses.max()) if len(losses) > 1 else "Not measured",
        rounded(results["allowance"]["adjusted_allowance"].iloc[-1]),
    ]
    assert f"{rounded(results['capital']['capital'].iloc[-1])} of capital" in opening
    if tails:
        assert rounded(results["net_loss_distribution"]["expected_shortfall_dollars"].max()) in opening
    else:
        assert "No economies were simulated" in opening
    assert ("The tests pass" in opening) == (results["model_verdicts"]["verdict"] == "passes").all()
    assert [text for text in notes.query("level == 'warning'")["text"] if text not in opening] == []

    gaps = " ".join(page.locator(".missing").all_inner_texts())
    reasons = [
        results.skipped(step) for step in ("hazard", "recovery", "path_monte_carlo", "default_monte_carlo")
    ]
    assert [reason for reason in reasons if reason and reason not in gaps] == []
    assert any(reasons) == bool(gaps) != results.facts("summary")["synthetic"]
    assert min(each(page, "section", "e.children.length")) > 1


def test_every_table_prints_whole(browser, results):
    with opened(browser, results.report, PAPER) as page:
        assert not all(each(page, "table", "e.checkVisibility()"))
        page.emulate_media(media="print")
        assert all(each(page, "table", "e.checkVisibility()"))
        assert sideways(page) == 0


def test_no_currency_is_named(browser, taiwan):
    with opened(browser, taiwan.report, DESKTOP) as page:
        text = [
            *each(page, "dl, h3, summary, th, figcaption, .caption, .text, .lead", "e.textContent"),
            *pictures(page),
        ]
    assert re.findall(r"dollar|\$|USD", " ".join(text), re.I) == []


def copied(results, folder):
    shutil.copytree(results.folder / "results", folder / "results")
    shutil.copy(results.folder / "state.json", folder)
    return cardrisk.Results.open(folder)


def test_the_users_names_stay_text(browser, demo, tmp_path):
    copy, (first, second, *_) = copied(demo, tmp_path), demo.facts("book")["regions"]
    for file in (tmp_path / "results").iterdir():
        text = file.read_text().replace(first, SCRIPT).replace(second, f"'{FORMULA}")
        file.write_text(text.replace("adverse", f"_{SCRIPT}$x$"))
    (tmp_path / "page.html").write_text(
        cardrisk.to_html(copy, "Scenarios", "Projected losses"), encoding="utf-8"
    )
    with opened(browser, tmp_path / "page.html", PHONE) as page:
        assert page.locator("script").count() == sideways(page) == 0
        assert {SCRIPT, FORMULA} <= set(each(page, "td", "e.textContent"))
        assert all(each(page, "img", "e.naturalWidth"))
        assert all("_&lt;script&gt;alert(1)&lt;/script&gt;$x$" in picture for picture in pictures(page))


def test_results_from_before_sampling_errors_still_render(demo, tmp_path):
    copy, file = copied(demo, tmp_path), tmp_path / "results/transition_backtest.csv"
    pd.read_csv(file).drop(columns="sampling_error").to_csv(file, index=False)
    now, then = (cardrisk.to_html(r, "Back-test of the transition model") for r in (demo, copy))
    assert "their bars" in now and "their bars" not in then
    assert then.count("<img") == now.count("<img")
