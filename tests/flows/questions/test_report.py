import os
import shutil

import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from tests import markets

HOSTILE = ["=1+1", "<script>document.title='hacked'<\\script>", "<img src=x onerror=\"document.title='hacked'\">"]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


@pytest.fixture
def output(desk):
    prices = markets.random_prices()
    positions = markets.random_positions(prices)
    positions.loc[:3, "book"] = positions.loc[:3, "id"] = [*HOSTILE, "</script>"]
    desk.give(prices=prices, positions=positions).run(as_of="2024-03-07")
    return desk.run(methods=["normal", "student-t", "historical", "cornish-fisher"])


@pytest.fixture
def visit(desk):
    if not CHROMIUM:
        pytest.skip("the page tests need Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, chromium_sandbox=os.geteuid() != 0)
        page, faults = browser.new_context(offline=True).new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: request.url.endswith("report.html") or faults.append(request.url))

        def open_report():
            desk.json("report", "latest", "--out", "report.html")
            page.goto((desk.folder / "report.html").as_uri())
            return page

        yield open_report
        browser.close()
    assert not faults


def test_tables_hold_the_results_and_no_formula(desk, output):
    for suffix, read in (("xlsx", pd.read_excel), ("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        desk.json("report", "latest", "--out", f"report.{suffix}")
        table = read(f"report.{suffix}")
        assert table["var"].tolist() == pytest.approx([row["var"] for row in output["results"]])
        assert ("'=1+1" if suffix == "csv" else "=1+1") in set(table.node)
    assert all(
        cell.data_type != "f" for sheet in openpyxl.load_workbook("report.xlsx") for row in sheet for cell in row
    )
    assert (
        desk.type("report", "latest", "--out", "report.pdf")[0]
        == desk.type("report", "latest", "--out", "prices.csv")[0]
        == 2
    )


def test_the_page(output, visit):
    page = visit()
    tree = page.inner_text("#tree")
    assert all(name in tree for name in HOSTILE) and page.title() == "Market risk as of 2024-03-08"
    assert (
        f"{output.var(method='student-t'):,.0f}" in tree
        and "VaR change" in tree
        and "vega risk" in page.inner_text("#warnings")
    )
    assert page.locator("#quantiles svg").count() == 4 and page.locator("#factor .bar").count() == 12
    page.select_option("#pick-method", "historical")
    page.fill("input[type=search]", "a/y")
    page.click("#tree .node")
    assert f"VaR {output.var('a/y', 'historical'):,.0f}" in page.text_content("#density svg")


def test_doubts_come_first_on_the_page(desk, visit):
    prices = markets.random_prices()
    prices.iloc[:-3, 0] *= 2
    desk.give(prices=prices, sensitivities=f"book,factor,delta\n{HOSTILE[1]},S0,1\nb,S1,1\n")
    (doubt,) = desk.run(methods=["normal"])["doubts"]
    page = visit()
    assert doubt["text"] in page.locator("section").first.inner_text() and page.inner_text("#tree").count("⚠") == 2


def test_a_page_of_five_thousand_books_draws_only_what_is_in_view(desk, visit):
    books = pd.DataFrame({"book": [f"b{index}" for index in range(5000)], "factor": "A", "delta": range(5000)})
    desk.give(sensitivities=books, covariance="factor,A\nA,1\n").run()
    page = visit()
    assert page.locator("#tree .node").count() == 300 and (desk.folder / "report.html").stat().st_size < 2**20
    page.fill("input[type=search]", "b4999")
    assert "11,629" in page.inner_text("#tree")


def test_a_backtests_page_marks_the_exceptions(desk, output, visit):
    tested = desk.json(
        "backtest",
        desk.configure(methods=["normal"], levels=[0.8]),
        "--from",
        "2024-01-20",
        "--to",
        "2024-03-08",
        "--direct",
    )
    assert visit().locator("#history circle title").count() == tested.row(level=0.8)["exceptions"] > 0


def test_the_first_screen_answers_the_three_questions(desk, visit):
    prices = markets.random_prices(3)
    prices.iloc[-1] *= 0.93
    limits = [{"max_percent": 50}, {"node": HOSTILE[1], "max": 10}]
    keys = {"name": HOSTILE[2], "limit": limits, "benchmark": {"factor": "S2"}}
    for day, shares in (("2024-03-06", 100), ("2024-03-07", 100), ("2024-03-08", 900)):
        desk.give(prices=prices, positions=f"book,underlying,quantity\n{HOSTILE[1]},S0,{shares}\nb,S1,50\n")
        assert desk.type("run", desk.configure(as_of=day, **keys), "--direct")[0] == 3
    page, row = visit(), desk.json("compare", "latest").row(method="filtered-historical")
    page.set_viewport_size({"width": 1280, "height": 720})
    assert all(
        (box := page.locator(f"#{name}").bounding_box())["y"] + box["height"] <= 720
        for name in ("headline", "limits", "change", "history")
    )
    top = page.inner_text("#headline")
    assert (
        f"{row['var']:,.1f}" in top
        and "1 breached" in top
        and f"Breach: {HOSTILE[1]}" in top
        and page.title().startswith(HOSTILE[2])
    )
    assert f"trades: +{row['trades']:,.1f}" in page.inner_text("#change") and page.locator("#change rect").count() == 5
    assert "2024-03-07 did not" in page.inner_text("#history") and "beta" in page.inner_text("#exposures")
    assert "row " not in page.inner_text("#position") and page.pdf().startswith(b"%PDF")
    desk.json("report", "latest", "--out", "r.xlsx")
    sheets = pd.read_excel("r.xlsx", None)
    assert {"summary", "limits", "change", "movers", "history", "history tests", "contributors", "exposures"} < set(
        sheets
    )
    assert sheets["limits"].status.tolist() == ["ok", "breach"] and sheets["history"].exception.any()


def test_the_ladder_and_the_scenarios(desk, visit):
    desk.json("example", "rates", ".")
    output = desk.json("run", "run.toml", "--direct", "--set", "stress.scenarios=scenarios.toml")
    page = visit()
    assert "30Y" in page.inner_text("#ladder") and f"{output['stress'][0]['loss']:,.0f}" in page.inner_text("#stress")
