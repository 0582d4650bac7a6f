"""Results, messages and row numbers are the same however a file is cut."""

import csv
import gzip
import json

import numpy as np
import pandas as pd
import pytest
import xarray

from tests import markets

KEYS = {"methods": ["normal", "historical"], "execution": {"chunk_size": 4}, "rate": 0.02}
PRICES = markets.random_prices(10, 110).round(4).assign(EURUSD=lambda table: table.S0.iloc[::-1].to_numpy() / 90)


def book(count=240):
    table = markets.random_positions(PRICES.iloc[:, :10], count).round(3)
    return table.astype(object).where(table.notna(), "")


def edited(**columns):
    """The book with some cells changed, by column and index."""
    table = book()
    for column, cells in columns.items():
        table[column] = table.get(column, "")
        table[column] = table[column].astype(object)
        for row, cell in cells.items():
            table.loc[row, column] = cell
    return table


OPTIONS = book().index[book().type.isin(["call", "put"])].tolist()
LINEAR = book().index[book().type.isin(["stock", "future"])].tolist()


def chains(bad=()):
    """Calls and puts by their prices, in pairs that lie far apart in the file. Half are on one underlying."""
    rows = []
    for number in range(220):
        name, sign = "S1" if number % 2 else f"S{number // 2 % 5}", 1 if number < 110 else -1
        spot, days, step = PRICES[name].iloc[-1], [40, 100][number % 110 // 55], number % 11
        strike, years = round(spot * (0.95 + step / 100), 1), days / 365
        price = markets.option_value(sign, spot, strike, years, 0.3 + step / 200, 0.09 if name == "S2" else 0.03, 0.01)
        expiry = (PRICES.index[-1] + pd.Timedelta(days, "D")).date()
        price = 0 if number in bad else round(price, 4 if number % 3 else 2)
        rows.append([f"b{number % 3}", "call" if sign > 0 else "put", name, number - 99, strike, expiry, price])
    return pd.DataFrame(rows, columns=["book", "type", "underlying", "quantity", "strike", "expiry", "price"])


def sensitivities(**changes):
    random, rows = np.random.default_rng(0), 200
    first, second = random.integers(0, 10, rows), np.where(random.random(rows) < 0.3, random.integers(0, 3, rows), -1)
    table = pd.DataFrame({"id": [f"T{row // 3}" for row in range(rows)], "book": random.choice(["a", "b/c"], rows)})
    table = table.assign(factor=[f"S{at}" for at in first], factor_2=[f"S{at}" * bool(at >= 0) for at in second])
    table = table.assign(delta=random.integers(-900, 900, rows) * (second < 0), gamma=random.integers(-90, 90, rows))
    table = table.assign(currency="").astype(object)
    for column, cells in changes.items():
        table.loc[list(cells), column] = list(cells.values())
    return table


def text_of(table, **options):
    return table.to_csv(index=False, **options)


def with_slashes(table, form):
    return table.assign(expiry=[cell and pd.Timestamp(cell).strftime(form) for cell in table.expiry])


def inserted(text, line, new):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:line], new, *lines[line:]])


LATE = dict.fromkeys(OPTIONS[:-1], "2024-06-05") | {OPTIONS[-1]: "2024-06-25"}
FOOTERS, NOTE = "Total,,,,12\nSource: us\n" + ",,\n" * 900, 'a "5" pipe,\nand\n\nmore'
THOUSANDS = dict.fromkeys(range(240), "1.250")
COVARIANCE = "".join(f"S{at},S{at},0.0001\n" for at in range(7))
# Each with its inputs, more keys, and words that the outcome must have.
HOLDINGS = {
    "plain": ({"positions": book()}, {}, "240 rows"),
    "titles, gaps and footers": (
        {"positions": "Fund\n\n" + inserted(text_of(book()), 99, "\n,,,\n") + FOOTERS},
        {},
        "row 246 was taken for a footer",
    ),
    "quoted line ends": (
        {"positions": text_of(edited(quantity={230: "x"}).assign(note=NOTE), quoting=csv.QUOTE_ALL)},
        {},
        "row 232",
    ),
    "stray quotes": ({"positions": text_of(book().assign(note="PIPE")).replace("PIPE", '5" pipe')}, {}, "240 rows"),
    "old line ends": ({"positions": text_of(edited(quantity={200: "x"}), lineterminator="\r")}, {}, "row 202"),
    "an open quote": ({"positions": inserted(text_of(book()), 150, 'X,"a,stock,S1,1\n')}, {}, "row 151: a quote"),
    "a long row": (
        {"positions": inserted(text_of(edited(quantity={3: "x"})), 170, "1," * 12 + "\n")},
        {},
        "row 171: it has 12",
    ),
    "many faults": (
        {"positions": edited(underlying={9: "S1x", 200: "x", 230: "x"}, type=dict.fromkeys(range(0, 240, 7), "swap"))},
        {},
        "36 problems in all",
    ),
    "repeated ids": ({"positions": edited(id={200: "T3", 239: "T3", 150: "T149"})}, {}, '"T3" is also in row 5'),
    "one id": ({"positions": book().assign(id="same")}, {}, "239 problems in all"),
    "a comma that the last row proves": (
        {"positions": text_of(edited(quantity=THOUSANDS | {239: "2,5"}).query("type == 'stock' or index == 239")
                              .assign(type="stock")[["type", "underlying", "quantity"]], sep=";")},
        {},
        "decimal comma",
    ),
    "a stray comma": ({"positions": edited(strike={OPTIONS[-1]: "99,5"})}, {}, 'does not fit the decimal mark "."'),
    "a date that settles the others": ({"positions": with_slashes(edited(expiry=LATE), "%d/%m/%Y")}, {}, "240 rows"),
    "a date in the other order": (
        {"positions": with_slashes(book(), "%m/%d/%Y").replace({"expiry": {}}).assign(
            expiry=lambda table: table.expiry.where(table.index != OPTIONS[70], "25/06/2024"))},
        {},
        "another order",
    ),
    "expired, and without a book": (
        {"positions": edited(expiry=dict.fromkeys(OPTIONS[::9], "2024-01-19"), book=dict.fromkeys(range(30), ""))},
        {},
        "T7 and 22 more",
    ),
    "a missing column": ({"positions": book().drop(columns="strike")}, {}, f"which row {OPTIONS[0] + 2} needs"),
    "percent": (
        {"positions": edited(volatility=dict.fromkeys(OPTIONS[:-1], 1.5) | {OPTIONS[-1]: 30}).rename(
            columns={"volatility": "volatility %"})},
        {},
        "240 rows",
    ),
    "one multiplier": (
        {"positions": edited(multiplier=dict.fromkeys(OPTIONS[:-1], ""), strike=dict.fromkeys(LINEAR[::5], 7))},
        {},
        "there is no multiplier in rows",
    ),
    "a currency in the last row": ({"positions": edited(currency={239: "eur"})}, {}, "and EUR in row 241"),
    "two currencies": ({"positions": edited(currency={1: "USD", 239: "EUR"})}, {}, "it names EUR, USD"),
    "one row abroad": ({"positions": edited(currency={239: "EUR"})}, {"currency": "USD"}, "the same underlying"),
    "prices beside volatilities": (
        {"positions": edited(price=dict.fromkeys(OPTIONS[20::4], 60), volatility=dict.fromkeys(OPTIONS[::7], 1e-5))},
        {},
        "does not give the price",
    ),
    "implied carry": ({"positions": chains()}, {"options": {"implied_carry": True}}, "S2 in 40 days"),
    "bad prices": ({"positions": chains(range(0, 220, 9))}, {}, "25 problems in all"),
    "borrowed volatilities": (
        {"positions": chains(range(0, 220, 9))},
        {"options": {"implied_carry": True, "bad_price": "fallback"}},
        "25 prices are outside",
    ),
    "a books file": (
        {"positions": book().drop(columns="book"), "books": book()[["id", "book"]].iloc[:-12]},
        {},
        "T235 and 4 more",
    ),
    "cross-gammas": (
        {"positions": book(), "sensitivities": sensitivities(delta=dict.fromkeys(range(0, 200, 11), ""))},
        {"covariance": {"estimator": "factor", "drivers": 2}},
        "delta is empty",
    ),
    "sensitivities in two currencies": (
        {"sensitivities": sensitivities(currency={90: "EUR", 199: "USD"})},
        {},
        '"USD" is not EUR',
    ),
    "factors without a variance": (
        {"sensitivities": sensitivities(), "covariance": COVARIANCE},
        {"methods": ["normal"]},
        "no variance for 3 factors",
    ),
}  # fmt: skip


def long_form(prices=PRICES):
    return prices.reset_index().melt("date", var_name="factor", value_name="price").astype({"price": object})


def priced(**cells):
    table = PRICES.astype(object)
    for name, (row, cell) in cells.items():
        table.iloc[row, table.columns.get_loc(name)] = cell
    return table.reset_index()


def every_day():
    table = PRICES.asfreq("D").ffill()
    return table.assign(S9=table.S9 * (1 + 0.01 * np.sin(np.arange(len(table))))).reset_index()


PRICE_FILES = {
    "wide": (priced(), "110 moves"),
    "wide, newest first": (text_of(priced().iloc[::-1], date_format="%d/%m/%Y"), "110 moves"),
    "decimal commas": (text_of(PRICES.reset_index(), sep=";", decimal=","), "110 moves"),
    "faulty cells": (priced(S1=(70, "oops"), S7=(99, -3)), 'row 72 (2024-01-12), column "S1"'),
    "a faulty date": (text_of(priced()).replace("2024-02-20", "never"), 'row 99, column "date"'),
    "a date twice": (pd.concat([priced(), priced(S2=(5, 1.5)).iloc[5:7]]), "there are two prices"),
    "weekends": (every_day(), "folded into Monday"),
    "long": (long_form(), "long"),
    "long, shuffled": (text_of(long_form().sample(frac=1, random_state=0), date_format="%m/%d/%y"), "110 moves"),
    "long, with a clash": (pd.concat([long_form(), long_form().iloc[[400]].assign(price=5)]), "S3 on 2024-01-09"),
    "long, with a faulty cell": (long_form(priced(S4=(100, "oops")).set_index("date")), "row 546 (S4)"),
}


def outcome(desk, store, **keys):
    """All that a user is told, and the numbers apart."""
    status, out, err = desk.type("run", desk.configure(**KEYS | keys), "--direct", "--json", "--store", store)
    if status:
        assert status == 2, err
        assert not list((desk.folder / store).glob("runs/*"))
        return {"refusal": err}, [], 0
    found = json.loads(out)
    told = {name: found[name] for name in ("warnings", "doubts", "currency", "as_of")}
    parts = desk.json("explain", "latest", "--by", "position", "--store", store)["contributions"]
    files = desk.json("show", "latest", "--store", store)["record"]["inputs"]
    told["understood"] = {role: file["understood"] for role, file in files.items()}
    told["rows"] = sorted(row["name"] for row in parts)
    numbers = [row[name] for row in found["results"] for name in ("var", "avar")]
    return (
        told,
        numbers + [row["var"] for row in sorted(parts, key=lambda row: row["name"])],
        found["stages"][0]["computed"],
    )


def assert_the_same_when_cut(desk, cut_finely, words, **keys):
    told, numbers, tasks = outcome(desk, "whole", **keys)
    assert words in json.dumps(told, ensure_ascii=False).replace('\\"', '"'), told
    cut_finely(700 if len(words) % 2 else 1900)
    again, same, more = outcome(desk, "cut", **keys)
    assert again == told and same == pytest.approx(numbers, rel=1e-8, abs=1e-8)
    assert more > tasks + 5 or not tasks


@pytest.mark.parametrize("name", HOLDINGS)
def test_holdings(desk, cut_finely, name):
    inputs, keys, words = HOLDINGS[name]
    assert_the_same_when_cut(desk.give(prices=PRICES, **inputs), cut_finely, words, **keys)


@pytest.mark.parametrize("name", PRICE_FILES)
def test_prices(desk, cut_finely, name):
    prices, words = PRICE_FILES[name]
    assert_the_same_when_cut(desk.give(prices=prices, positions=book(60)), cut_finely, words)


def typed(table):
    return table.replace({"strike": {"": None}, "volatility": {"": None}}).infer_objects()


def save(table, path):
    if path.suffix == ".parquet":
        table.to_parquet(path, row_group_size=50, index=False)
    elif path.suffix == ".zarr":
        columns = {
            name: ("row", table[name].to_numpy(float if name in ("strike", "volatility") else None)) for name in table
        }
        xarray.Dataset(columns).to_zarr(path, consolidated=False, encoding={name: {"chunks": 40} for name in table})
    elif path.suffix == ".gz":
        path.write_bytes(gzip.compress(text_of(table).encode("utf-16")))
    else:
        table.to_csv(path, index=False)
    return path


def save_parts(table, folder, suffix, parts=3):
    folder.mkdir()
    for at, rows in enumerate(np.array_split(np.arange(len(table)), parts)):
        save(table.iloc[rows], folder / f"part-{at}{suffix}")
    return folder


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".zarr", ".gz"])
@pytest.mark.slow
def test_positions_in_any_format_and_in_folders(desk, cut_finely, suffix):
    expected = pytest.approx(desk.give(prices=PRICES, positions=book()).run(**KEYS).numbers, rel=1e-10)
    cut_finely()
    assert desk.give(positions=save(typed(book()), desk.folder / f"book{suffix}")).run(**KEYS).numbers == expected
    assert desk.give(positions=save_parts(typed(book()), desk.folder / "parts", suffix)).run(**KEYS).numbers == expected

    faulty, header = typed(edited(id={200: "T3"}, type={100: "swap"})), int(suffix in (".csv", ".gz"))
    refusal = desk.give(positions=save(faulty, desk.folder / f"faulty{suffix}")).refusal(**KEYS)
    assert f"row {101 + header}, column" in refusal and f"is also in row {4 + header}." in refusal
    refusal = desk.give(positions=save_parts(faulty, desk.folder / "faulty", suffix)).refusal(**KEYS)
    assert f"part-1{suffix}, row {21 + header}, column" in refusal
    assert f"row {41 + header} of part-2{suffix}" in refusal and f"in row {4 + header} of part-0{suffix}." in refusal


def test_rows_of_a_folder_are_named_by_their_file(desk):
    desk.give(prices=PRICES, positions=save_parts(book(9).drop(columns="id"), desk.folder / "parts", ".csv")).run(
        **KEYS
    )
    names = {row["name"] for row in desk.json("explain", "latest", "--by", "position")["contributions"]}
    assert names == {f"part-{file}.csv row {row}" for file in range(3) for row in (2, 3, 4)}


def save_zarr(prices, path):
    dataset = xarray.DataArray(prices.rename_axis(columns="factor")).to_dataset(name="price")
    dataset.to_zarr(path, consolidated=False, encoding={"price": {"chunks": (30, 3)}})
    return path


@pytest.mark.slow
def test_prices_in_any_format_and_in_folders(desk, cut_finely):
    keys = KEYS | {"currency": "USD"}
    expected = pytest.approx(desk.give(prices=PRICES, positions=book(60)).run(**keys).numbers, rel=1e-10)
    cut_finely()
    by_date, folder = long_form().astype({"price": float}).sort_values("date"), desk.folder
    padded = PRICES.join(pd.DataFrame(1.0, PRICES.index, [f"X{at}" for at in range(195)])).iloc[::-1]
    for name in ("series", "stores"):
        (folder / name).mkdir()
    for name in PRICES:
        PRICES[name].rename("close").to_csv(folder / f"series/{name}.csv")
    save_zarr(PRICES.iloc[:, :6], folder / "stores/a.zarr"), save_zarr(PRICES.iloc[:, 6:], folder / "stores/b.zarr")
    for path in [
        save(by_date, folder / "long.parquet"),
        save(PRICES.reset_index(), folder / "wide.parquet"),
        save(padded.reset_index(), folder / "wider.parquet"),
        save(by_date, folder / "long.gz"),
        save_zarr(PRICES, folder / "prices.zarr"),
        save_parts(by_date, folder / "days", ".parquet", 7),
        folder / "series",
        folder / "stores",
    ]:
        assert desk.give(prices=path).run(**keys).numbers == expected, path


def test_a_new_line_is_parsed_alone(desk, cut_finely):
    cut_finely(4000)
    text = text_of(book(1500))
    desk.give(prices=PRICES, positions=text).run(**KEYS)

    def slices():
        return {path for path in desk.store.glob("tasks/ingest/*") if '"understood":{"columns"' in path.read_text()}

    before = slices()
    desk.give(positions=inserted(text, 400, "new,b,stock,S1,5,1,,,\n")).run(**KEYS)
    assert len(before) > 12 and len(slices() - before) == 1
