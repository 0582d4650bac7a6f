import io
import zipfile

import pytest
import xlsxwriter

from tests import markets

HEADER = ["type", "underlying", "quantity", "note"]


def write(desk, rows, role="positions", calculated=False, mode="auto"):
    """A pair is a formula and its stored result. A workbook that is `calculated` is marked as Excel leaves it."""
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if isinstance(cell, tuple):
                    sheet.write_formula(row, column, cell[0], None, cell[1])
                else:
                    sheet.write(row, column, cell)
    with zipfile.ZipFile(data) as source, zipfile.ZipFile(path := desk.folder / f"{role}.xlsx", "w") as target:
        for name in source.namelist():
            content = source.read(name)
            target.writestr(name, content.replace(b' fullCalcOnLoad="1"', b"") if calculated else content)
    return desk.give(**{role: path})


@pytest.fixture
def expected(desk):
    return (
        desk.give(prices=markets.random_prices(2), positions="type,underlying,quantity\nstock,S0,100\n").run().numbers
    )


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_programs_zero_is_refused(desk, expected, mode):
    message = write(desk, [HEADER, ["stock", "S0", 5], ["stock", "S1", "=10*10"]], mode=mode).refusal()
    assert "cell C3" in message and "recalculate" in message


def test_so_is_one_among_prices(desk, expected):
    prices = markets.random_prices(2)
    rows = [["date", *prices], *([f"{day:%Y-%m-%d}", *row] for day, row in prices.iterrows())]
    rows[50][1] = "=B50*1.01"
    assert "cell B51" in write(desk, rows, "prices").refusal(factors={"absolute": ["S0"]})


def test_true_zeros_results_and_unused_formulas_are_read(desk, expected):
    rows = [HEADER, ["stock", "S0", ("=10*10", 100), "=C2*2"], ["stock", "S1", 0], ["Total", "", "=SUM(C2:C3)"]]
    assert write(desk, rows).run().numbers == expected
    rows[2][2] = ("=5-5", 0)
    assert write(desk, rows, calculated=True).run().numbers == expected
