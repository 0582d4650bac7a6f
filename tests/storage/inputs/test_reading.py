"""Files as users save them give the numbers of a clean file, or an error that names the key which settles it."""

import gzip
import io
import pickle
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray
import zarr
from numcodecs import Pickle

from tests import markets
from varcore_storage.inputs import limits

POSITIONS = """\
id,book,type,underlying,quantity,strike,expiry,volatility
a,Zürich/株式,stock,S0,-1234,,,
b,Zürich/株式,call,S1,25,101.5,2024-06-21,0.235
c,plain,put,S2,-3,99.25,2024-12-05,0.4
"""
KEYS = {"methods": ["normal"], "covariance": {"estimator": "sample"}}
PRICES = (20 * markets.random_prices(3, 40)).round(2)


def workbook(rows, **sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, content in {**sheets, "data": rows}.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def typed(frame):
    return [
        list(frame.columns),
        *([None if pd.isna(cell) else cell for cell in row] for row in frame.itertuples(index=False)),
    ]


def lines(text, change):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


def european(text):
    return text.replace(",", ";").replace(".", ",")


ANY_TABLE = {
    "a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "GBK": lambda text: text.replace("ü", "u").encode("gbk"),
    "Windows-1252": lambda text: text.replace("株式", "é").encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "decimal commas": european,
    "sep line": lambda text: "sep=;\n" + european(text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "titles and a footer": lambda text: (
        f"Risk report\nAs of:,2024-03-08\n\n{text}\nSource: back office\nGenerated,2024-03-09\n"
    ),
    "empty rows": lambda text: lines(text, lambda line: line + "\n" + "," * line.count(",") + "\n"),
    "trailing separators": lambda text: lines(text, lambda line: line + ",,"),
    "spaces": lambda text: text.replace(",", " , "),
    "quotes": lambda text: lines(text, lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "rows reversed": lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1]]),
    "xlsx": lambda text: workbook([["Title"], [], *typed(pd.read_csv(io.StringIO(text)))], notes=[["Read me"]]),
    "Parquet": lambda text: pd.read_csv(io.StringIO(text)).to_parquet(),
}


def run_with(desk, role, content, **keys):
    (desk.folder / f"{role}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return sorted(desk.run(**KEYS, **keys).numbers)


@pytest.fixture
def clean(desk):
    desk.give(prices=PRICES, positions="")
    return pytest.approx(run_with(desk, "positions", POSITIONS), rel=1e-9)


@pytest.mark.parametrize("variant", ANY_TABLE)
def test_every_kind_of_input_as_users_save_it(desk, clean, variant):
    save = ANY_TABLE[variant]
    run_with(desk, "prices", save(PRICES.to_csv()))
    assert run_with(desk, "positions", save(POSITIONS)) == clean
    assert (
        run_with(desk, "prices", save(PRICES.stack().rename_axis(["date", "factor"]).rename("price").to_csv())) == clean
    )

    tables = {
        "sensitivities": "id,factor,delta,gamma\nx,A,1500.5,-2\ny,B,-700,30.25\n",
        "books": "id,book\nx,one\ny,two\n",
    }
    for role, text in {
        "covariance": "factor,A,B\nA,0.0004,0.0001\nB,0.0001,0.0009\n",
        "loadings": "factor,specific_variance,market\nA,0.0003,0.01\nB,0.0008,0.01\n",
    }.items():
        desk.inputs = {}
        expected = sorted(desk.give(**tables, **{role: text}).run(**KEYS).numbers)
        for name, content in {**tables, role: text}.items():
            assert run_with(desk, name, save(content)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {
            "id,book,type,underlying,quantity,strike,expiry,volatility": "Trade ID,Portfolio,TYPE,Ticker, Qty ,"
            "Strike Price,Maturity,Implied Vol"
        },
        {"call": "C", "put": "P", "stock": "Equity"},
        {"-1234": '"(1,234)"', "101.5": "$101.50", "0.235": "23.5%", "99.25": "99.25 €"},
        {"-1234": "−1 234", ",,,": ",N/A,-,#N/A"},
        {"2024-06-21": "21/06/2024", "2024-12-05": "05/12/2024"},
        {"2024-06-21": "6/21/24", "2024-12-05": "12/5/24"},
        {"2024-06-21": "21-Jun-24", "2024-12-05": '"December 5, 2024"'},
        {"2024-06-21": "45464", "2024-12-05": "20241205"},
        {"2024-06-21": "2024-06-21T16:00:00-04:00", "2024-12-05": "05.12.2024 17:30"},
        {"volatility": "Volatility (%)", "0.235": "23.5", "0.4": "40"},
        {"volatility": "volatility,side", "-1234,,,": "1234,,,,Short", "0.235": "0.235,buy", "0.4": "0.4,SELL"},
        {"0.4\n": "0.4\nTotal,,,,-1212,,,\n"},
    ],
    ids=lambda changes: next(iter(changes.values()))[:12],
)
def test_spellings(desk, clean, changes):
    text = POSITIONS
    for old, new in changes.items():
        text = text.replace(old, new)
    assert run_with(desk, "positions", text) == clean


@pytest.mark.parametrize(
    ("role", "text", "key", "options"),
    [
        (
            "positions",
            POSITIONS.replace("2024-06-21", "21-06-2024")
            .replace("2024-12-05", "5-12-2024")
            .replace("21-06-2024", "2024-06-21"),
            "date_format",
            {"date_format": "%d-%m-%Y"},
        ),
        ("positions", POSITIONS.replace("0.235", "23.5").replace("0.4", "40"), "percent", {"percent": ["volatility"]}),
        ("positions", POSITIONS.replace("b,Z", "a,Z"), "repeated_ids", {"repeated_ids": True}),
        ("positions", POSITIONS.replace("underlying", "RIC"), "columns", {"columns": {"underlying": "RIC"}}),
        (
            "positions",
            lines(POSITIONS, lambda line: line + (",multiplyer" if "strike" in line else ",7")),
            "ignore",
            {"ignore": ["multiplyer"]},
        ),
        (
            "positions",
            workbook(typed(pd.read_csv(io.StringIO(POSITIONS))), old=typed(pd.read_csv(io.StringIO(POSITIONS)))[:2]),
            "sheet",
            {"sheet": "data"},
        ),
        ("prices", PRICES.to_csv().replace("\n", "\n2024-03-01,1,2,3\n", 1), "duplicates", {"duplicates": "last"}),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 14 else "",
)
def test_what_is_ambiguous_names_its_key(desk, clean, role, text, key, options):
    (desk.folder / f"{role}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    message = desk.refusal(**KEYS)
    assert f"{key} = " in message and f"[read.{role}]" in message
    assert run_with(desk, role, text, read={role: options}) == clean


@pytest.mark.parametrize(
    ("text", "mark", "delta"), [('factor,delta\nA,"1,234"\n', ".", 1234), ("factor;delta\nA;1.234\n", ",", 1234)]
)
def test_a_lone_thousand_is_not_guessed(desk, text, mark, delta):
    assert "decimal = " in desk.give(covariance="factor,A\nA,1\n", sensitivities=text).refusal()
    assert desk.run(read={"sensitivities": {"decimal": mark}}).var() == pytest.approx(2.326347874 * delta)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("-1234", "-1,234", "row 2: it has"),
        ("b,Zürich", 'b,"Zürich', "quote"),
        ("0.4\n", "0.4\nd,plain,stock", 'row 5, column "quantity": it is empty'),
        ("-1234", "1e400", "finite"),
        ("-1234", "12k", "not a number"),
        ("2024-06-21", "2024-02-30", "not a date"),
    ],
)
def test_a_broken_row_is_never_dropped_or_shifted(desk, clean, old, new, expected):
    (desk.folder / "positions.csv").write_bytes(
        POSITIONS.replace(",,,", ",1,2024-06-21,0.2").replace(old, new).encode()
    )
    assert expected in desk.refusal()


def test_a_folder_of_vendor_files(desk, clean):
    (folder := desk.folder / "vendors").mkdir()
    yahoo = pd.DataFrame({"Open": 1, "High": 1, "Low": 1, "Close": 2, "Adj Close": PRICES["S0"], "Volume": 5})
    yahoo.rename_axis("Date").to_csv(folder / "S0.csv")
    rows = (f'"{day:%d/%m/%Y}","{price:,.2f}","1","2.1M","0.3%"\n' for day, price in PRICES["S1"][::-1].items())
    (folder / "S1.csv").write_text('"Date","Price","Open","Vol.","Change %"\n' + "".join(rows))
    (folder / "S2.xlsx").write_bytes(workbook([["S2 Index"], ["Date", "PX_LAST"], *PRICES["S2"].items()]))
    (folder / "yields.csv").write_text("DATE,DGS10\n2024-03-07,.\n2024-03-08,4.09\n")
    for location in (folder, folder / "S*"):
        assert sorted(desk.give(prices=location).run(**KEYS).numbers) == clean
    assert (
        desk.json("check", desk.run_file)["factors"] == ["S0", "S1", "S2"]
        and '"Adj Close"' in desk.type("check", desk.run_file)[1]
    )


def test_other_layouts_of_prices(desk, clean):
    stacked = pd.concat({"Close": PRICES, "Open": PRICES * 0 + 1}, axis=1, names=["Price", "Ticker"]).rename_axis(
        "Date"
    )
    for content in (
        stacked.to_csv(),
        PRICES.rename_axis(None).to_csv(),
        PRICES.tz_localize("Asia/Tokyo").to_parquet(),
        PRICES.astype(str).to_parquet(),
    ):
        assert run_with(desk, "prices", content) == clean
    data = xarray.Dataset(
        {"price": (("date", "factor"), PRICES.to_numpy())},
        {"date": PRICES.index, "factor": np.array(PRICES.columns, object)},
    )
    data.to_zarr("prices.zarr", consolidated=False)
    pd.read_csv(io.StringIO(POSITIONS)).fillna({"expiry": ""}).astype({"id": object}).to_xarray().to_zarr(
        "positions.zarr", consolidated=False
    )
    assert (
        sorted(
            desk.give(prices=desk.folder / "prices.zarr", positions=desk.folder / "positions.zarr").run(**KEYS).numbers
        )
        == clean
    )


def test_tickers_that_look_like_a_vendors_columns(desk):
    prices = PRICES.set_axis(["OPEN", "LOW", "AAPL"], axis=1)
    desk.give(prices=prices, sensitivities="factor,delta\nLOW,1\n").configure()
    assert desk.json("check", desk.run_file)["factors"] == ["OPEN", "LOW", "AAPL"]


def test_a_large_file_that_turns_ragged_keeps_every_row(desk):
    rows = "".join(f"book-{index % 7},A,1,{'0' * 80}\n" for index in range(120_000))
    desk.give(covariance="factor,A\nA,1\n", sensitivities=f"book,factor,delta,gamma\n{rows}\nlast,A,1\nEnd of report\n")
    output = desk.run()
    assert output.var() == pytest.approx(120_001 * output.var("last")) and output.warns("row 120004", "footer")


def test_a_formula_without_a_value_is_refused(desk, clean):
    rows = [
        ["type", "underlying", "quantity", "multiplier", "expiry"],
        ["stock", "S0", 1, "=10*10", datetime(2025, 1, 1)],
    ]
    (desk.folder / "positions.csv").write_bytes(workbook(rows))
    assert "formula has no saved value" in desk.refusal()


def test_limits(desk, clean, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_FREELY", 2**20)
    monkeypatch.setattr(limits, "LINE_BYTES", 2**22)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as bomb:
        bomb.writestr("xl/sharedStrings.xml", bytes(2**24))
    for content, expected in [
        (gzip.compress(bytes(2**24)), "unpacks"),
        (archive.getvalue(), "unpacks"),
        (b"x" * 2**23, "a line of over"),
        (POSITIONS.replace("plain", "x" * 20_000).encode(), "10,000 characters"),
        (POSITIONS.replace("plain", "x/" * 40).encode(), "32 books deep"),
        (pickle.dumps([1, 2] * 9, 5), "not a CSV"),
        (b"", "empty"),
    ]:
        (desk.folder / "positions.csv").write_bytes(content)
        assert expected in desk.refusal()
    desk.inputs = {}
    assert (
        "1 to 10,000"
        in desk.give(
            sensitivities="factor,delta\nA,1\n", covariance="factor," + ",".join(f"F{n}" for n in range(10_001))
        ).refusal()
    )


def test_a_pickled_zarr_is_never_opened(desk, clean):
    zarr.open_group("pickled.zarr", zarr_format=2)
    (desk.folder / "pickled.zarr/factor").mkdir()
    (desk.folder / "pickled.zarr/factor/.zarray").write_text(f'{{"filters": [{{"id": "{Pickle.codec_id}"}}]}}')
    assert "pickled objects" in desk.give(prices=desk.folder / "pickled.zarr").refusal()


ORE_SENSITIVITIES = """\
#TradeId,IsPar,Factor_1,ShiftSize_1,Factor_2,ShiftSize_2,Currency,Base NPV,Delta,Gamma
swap,false,DiscountCurve/EUR/0/1Y,0.0001,,0,EUR,7,30,2
swap,false,DiscountCurve/EUR/0/1Y,0.0001,FXSpot/USDEUR/0/spot,0.01,EUR,7,0,5
swap,false,FXSpot/USDEUR/0/spot,0.01,,0,EUR,7,-20,#N/A
swap,false,EquitySpot/X/0/spot,0.01,,0,EUR,7,999,0
loose,false,FXVolatility/EURUSD/0/5Y/ATM,0.01,,0,EUR,7,10,0
"""
ORE_COVARIANCE = [
    ("DiscountCurve/EUR/0/6M",) * 2 + (4,),
    ("FXSpot/USDEUR/0/x", "DiscountCurve/EUR/0/6M", 1),
    ("FXSpot/USDEUR/0/x",) * 2 + (9,),
    ("FXVolatility/EURUSD/0/1Y",) * 2 + (1,),
]


@pytest.mark.parametrize(("separator", "both"), [("\t", False), (",", True), (";", False)])
def test_the_files_of_open_source_risk_engine(desk, separator, both):
    pairs = ORE_COVARIANCE + [(other, one, value) for one, other, value in ORE_COVARIANCE] * both
    covariance = "".join(separator.join(map(str, pair)) + "\n" for pair in pairs)
    desk.give(sensitivities=ORE_SENSITIVITIES, covariance=covariance, books="TradeId,PortfolioId\nswap,PF\n")
    output = desk.run(methods=["moment-normal"], levels=[0.99], ore={"portfolios_only": True})
    bent, delta, z = np.array([[2, 5], [5, 0]]) @ [[4, 1], [1, 9]], np.array([30, -20]), 2.3263478740408408
    mean, deviation = np.trace(bent) / 2, np.sqrt(delta @ [[4, 1], [1, 9]] @ delta + np.trace(bent @ bent) / 2)
    assert output.var("PF", "moment-normal") == pytest.approx(z * deviation - mean)
    assert output.warns("#N/A") and output.warns("no variance", "EquitySpot/X/0") and output.warns("no book", "loose")
    desk.json("report", "latest", "--out", "var.csv", "--format", "ore")
    table = pd.read_csv("var.csv", index_col=[0, 1, 2])
    assert table.loc["All", "All", "All"].tolist() == pytest.approx([mean - z * deviation, mean + z * deviation])
    assert (
        table.loc["PF", "FX", "DeltaGamma"].tolist() == pytest.approx([-60 * z, 60 * z])
        and "Vega" not in table.index.levels[2]
    )


@pytest.mark.parametrize("kind", [pa.string_view(), pa.large_string(), pa.dictionary(pa.int8(), pa.string())], ids=str)
def test_long_prices_with_any_kind_of_text_column(desk, kind):
    prices = markets.random_prices(2)
    expected = desk.give(prices=prices, positions=markets.shares(S0=10, S1=-4)).run(methods=["normal"])
    long = prices.stack().rename_axis(["date", "factor"]).rename("price").reset_index()
    columns = {name: pa.array(long[name].astype(str).tolist()).cast(kind) for name in ("date", "factor")}
    pq.write_table(pa.table(columns | {"price": long["price"]}), desk.folder / "long.parquet")
    assert desk.give(prices=desk.folder / "long.parquet").run(methods=["normal"]).numbers == pytest.approx(
        expected.numbers
    )
