"""Frames give what the same tables give as files."""

import gc
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import varcore
from tests import markets
from varcore_flows import compute, open_run
from varcore_storage.store.objects import IN_MEMORY

PRICES = markets.random_prices(5)
BOOK = markets.random_positions(PRICES, 12).assign(Sector=list("abc") * 4)
KEYS = {"methods": ["normal", "historical"], "levels": [0.99]}
LONG = PRICES.reset_index().melt("date", var_name="ticker", value_name="close")
BY_FIELD = pd.concat({"Close": PRICES * 2 + 1, "Adj Close": PRICES, "Volume": PRICES * 0}, axis=1)
pytestmark = pytest.mark.filterwarnings("ignore::varcore.RepairWarning")


@pytest.fixture
def expected(desk):
    return desk.give(prices=PRICES, positions=BOOK).run(**KEYS)


def numbers(frame):
    return frame[["var", "avar"]].to_numpy().ravel().tolist()


def test_frames_as_libraries_make_them(expected):
    prices = [
        PRICES.rename_axis(None),
        PRICES.tz_localize("Asia/Tokyo"),
        PRICES.to_period("D"),
        PRICES.set_axis(PRICES.index.date).astype("Float64"),
        PRICES.set_axis(PRICES.index.strftime("%Y-%m-%d")).iloc[::-1],
        BY_FIELD,
        BY_FIELD.swaplevel(axis=1),
        LONG.astype({"ticker": "category"}),
        LONG.set_index(["ticker", "date"]).close,
        pl.from_pandas(LONG).with_columns(pl.col("ticker").cast(pl.Categorical)).lazy(),
        pa.table(PRICES.reset_index()),
        Path("prices.csv"),
    ]
    positions = [
        BOOK.convert_dtypes().astype({"type": "category"}),
        BOOK.set_index("underlying").rename_axis(None),
        BOOK.set_index("id").assign(expiry=lambda table: pd.to_datetime(table.expiry), odd=[1, "a", {}] * 4),
        BOOK.sample(frac=1, random_state=0),
        pl.from_pandas(BOOK).with_columns(pl.col("strike").fill_null(np.nan)),
    ]
    for given in [*({"prices": one} for one in prices), *({"positions": one} for one in positions)]:
        run = compute(**{"positions": BOOK, "prices": PRICES} | given, **KEYS)
        assert numbers(run.results) == pytest.approx(expected.numbers, rel=1e-9), given
    assert set(run.results) == set(expected.row(method="historical")) and list(run.exposures) == list(
        expected["exposures"][0]
    )


def test_weights_returns_and_a_covariance():
    weights, returns = pd.Series({"S0": 0.6, "S3": 0.4}), PRICES.pct_change().dropna()
    loss = -1e6 * returns[weights.index] @ weights
    for given in ({"weights": weights}, {"weights": weights.to_dict()}, {"positions": weights.to_dict()}):
        run = compute(**given, returns=returns, nav=np.int64(10**6), methods=("historical",), levels=np.array([0.95]))
        assert run.results["var"][0] == pytest.approx(np.quantile(loss, 0.95, method="inverted_cdf"))
    swapped = np.quantile(-1e6 * returns[weights.index] @ [0.5, 0.5], 0.95, method="inverted_cdf")
    assert run.whatif({"S0": -0.1, "S3": 0.1})["var"][0] == pytest.approx(swapped)
    run = compute(sensitivities={"S0": 6e5, "S3": 4e5}, covariance=returns.cov(), levels=[0.99])
    assert run.results["var"][0] == pytest.approx(2.3263478740 * loss.std())
    shares = compute(positions={"S1": 100.0}, prices=PRICES.S1, as_of=PRICES.index[-2], covariance={"window": 50})
    assert shares.exposures["value"][0] == pytest.approx(100 * PRICES.S1.iloc[-2])
    alone = varcore.measure("normal", [6e5, 4e5], covariance=returns[weights.index].cov(), levels=[0.99])
    assert alone.var[0] == pytest.approx(run.results["var"][0])


@pytest.mark.parametrize("store", [None, "kept"])
def test_questions_and_no_file_left(desk, expected, store, monkeypatch, tmp_path_factory):
    trades, episode = BOOK.iloc[:2].drop(columns="id"), {"from": "2024-01-05", "to": "2024-02-05"}
    trades.to_csv("trades.csv", index=False)
    Path("stress.toml").write_text(
        "[[scenario]]\nshocks = { S0 = -0.2 }\n[[scenario]]\nfrom = 2024-01-05\nto = 2024-02-05"
    )
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path_factory.mktemp("scratch")))
    before = set(desk.folder.iterdir())
    run = compute(positions=BOOK, prices=PRICES, store=store, **KEYS)
    assert not list(scratch.iterdir()) and len(set(desk.folder.iterdir()) - before) == bool(store)
    if store:
        desk.json("prune", "--store", store)
        run = open_run(store=store)
        assert desk.json("resume", "latest", "--store", store, "--direct", "--rerun", "price").numbers == numbers(
            run.results
        )

    for frame, words, name in [
        (run.explain(by="Sector"), ["explain", "latest", "--by", "Sector"], "contributions"),
        (run.whatif(trades), ["whatif", "latest", "trades.csv"], "results"),
        (run.stress([{"shocks": {"S0": np.float32(-0.2)}}, episode]), ["stress", "latest", "stress.toml"], "results"),
    ]:
        pd.testing.assert_frame_equal(frame, pd.DataFrame(desk.json(*words)[name]).fillna(np.nan), check_dtype=False)
    assert run.stress({"S0": -0.2}).loss[0] == pytest.approx(frame.loss[0])
    assert run.report("page.html").stat().st_size > 10_000
    bars = run.plot().axes[2]
    largest = run.explain("position").sort_values("var", key=abs).iloc[-1]
    assert (bars.get_yticklabels()[0].get_text(), bars.patches[0].get_width()) == (largest.label, largest["var"])
    del run, bars
    gc.collect()
    assert not IN_MEMORY


def test_a_run_shows_itself_with_its_doubts():
    with pytest.warns(varcore.RepairWarning, match="GONE"):
        run = compute(
            positions={"book": ["<b>"] * 2, "ticker": ["S0", "GONE"], "shares": [1e4, 1]},
            prices=PRICES,
            read={"positions": {"missing": "skip"}},
        )
    assert list(run.doubts.kind) == ["missing"] and "GONE" in repr(run)
    assert f"{run.results['var'][0]:,.0f}" in (page := run._repr_html_()) and "&lt;b&gt;" in page


@pytest.mark.slow
def test_on_a_scheduler(expected, dask):
    (cluster := dask()).add_worker()
    run = compute(positions=BOOK, prices=PRICES, scheduler=cluster.address, **KEYS)
    assert numbers(run.results) == pytest.approx(expected.numbers, rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"level": [0.99]}, 'Did you mean "levels"?'),
        ({"window": 5}, "It belongs under [covariance]"),
        ({"weights": {"S0": 1}}, "Give only one"),
        ({"prices": PRICES.to_numpy()}, "Give a DataFrame"),
        ({"prices": PRICES.reset_index(drop=True)}, 'no column "date"'),
        ({"positions": {"S0": "many"}}, '"many" is not a number'),
    ],
)
def test_bad_input(keys, words):
    with pytest.raises(varcore.InputError, match=re.escape(words)):
        compute(**{"positions": BOOK, "prices": PRICES} | keys)


def test_the_readmes_lines(capsys):
    (lines,) = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[3] / "README.md").read_text(), re.DOTALL)
    exec(lines, names := {})
    run = names["run"]
    assert len(lines.strip().splitlines()) <= 6 and "VaR" in capsys.readouterr().out
    assert run.exposures["nav"][0] == 1e6 and 1 < run.results["var_percent"].min() < 10
