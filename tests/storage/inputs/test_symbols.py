import pytest
from hypothesis import given
from hypothesis import strategies as st

from varcore_storage.inputs.dates import NO_DATE, iso
from varcore_storage.inputs.statements import words
from varcore_storage.inputs.statements.symbols import contract_of


@pytest.mark.parametrize(
    ("symbol", "expected"),
    {
        "AAPL  240719C00200000": "AAPL 2024-07-19 C 200",
        "O:F240719P00012500": "F 2024-07-19 P 12.5",
        "SPXW  241231P05800000": "SPX 2024-12-31 P 5800",
        "AAPL1 240719C00200000": "AAPL1 2024-07-19 C 200",
        " -AAPL250417C220": "AAPL 2025-04-17 C 220",
        ".spy250620p472.5": "SPY 2025-06-20 P 472.5",
        "AAPL_011521P155": "AAPL 2021-01-15 P 155",
        "SMAL 04/01/2020 32.00 P": "SMAL 2020-04-01 P 32",
        "BRK/B 06/21/24 1,400.00 C": "BRK/B 2024-06-21 C 1400",
        "AAPL Jan15'21 155 PUT": "AAPL 2021-01-15 P 155",
        "AAPL 15JAN21 155 P": "AAPL 2021-01-15 P 155",
        "AAPL APR 17 2025 $220 CALL": "AAPL 2025-04-17 C 220",
        "AAPL US 07/19/24 C200 Equity": "AAPL 2024-07-19 C 200",
        "TSLA $250 Call 8/2/2024": "TSLA 2024-08-02 C 250",
        "IDX50 (OIDX) Jul17'20 1200 PUT @DTB": "IDX50 2020-07-17 P 1200",
    }.items(),
)
def test_symbols_of_options(symbol, expected):
    found = contract_of(symbol)
    assert f"{found.root} {iso(found.expiry)} {found.right} {found.strike:g}" == expected
    assert found.standard == ("@" not in symbol) and not found.on_future


def test_futures_and_their_options():
    option, future = contract_of("GC FOP (OG) Jun'20 1670 PUT @NYMEX"), contract_of("ES Jun19'20 @GLOBEX")
    assert (option.root, option.strike, option.expiry, option.on_future) == ("GC", 1670, NO_DATE, True)
    assert (future.root, future.right) == ("ES", "")


@pytest.mark.parametrize(
    "text",
    ["AAPL", "US0378331005", "037833100", "AAPL  241319C00200000", "NASDAQ 100 COVERED CALL", "T 4.5 05/15/2035"],
)
def test_what_is_no_symbol(text):
    assert contract_of(text) is None


@given(st.text("AP CUTJN'/-.$@(),0123", max_size=40))
def test_any_text_is_a_contract_or_nothing(text):
    assert (found := contract_of(text)) is None or found.root


def test_only_whole_phrases_name_a_type():
    for phrase in ("Common Stock", "ETFs & Closed End Funds", "EXCHANGE_TRADED_FUND", "American Depository Receipt"):
        assert words.meaning(phrase) == words.STOCK
    for phrase in ("barrier call", "american put", "binary option", "cash settled call", "swaption"):
        assert words.meaning(phrase) == words.UNKNOWN
