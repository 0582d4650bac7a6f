"""What is particular to the files of Open Source Risk Engine."""

import re
from collections.abc import Sequence

from varcore_storage.inputs.vocabulary import plain

UNUSED_COLUMNS = ["IsPar", "ShiftSize_1", "ShiftSize_2", "Base NPV"]
RISK_CLASSES = {
    "InterestRate": "DiscountCurve YieldCurve IndexCurve SwaptionVolatility YieldVolatility OptionletVolatility",
    "Inflation": "CPIIndex ZeroInflationCurve YoYInflationCurve ZeroInflationCapFloorVolatility "
    "YoYInflationCapFloorVolatility",
    "Credit": "SurvivalProbability RecoveryRate CDSVolatility BaseCorrelation SecuritySpread",
    "Equity": "EquitySpot EquityVolatility DividendYield",
    "FX": "FXSpot FXVolatility",
    "Commodity": "CommodityCurve CommodityVolatility",
}
_KEY = re.compile(r"[A-Za-z]+/(?:[^/\\]|\\.)+/\d+(?=/|$)")


def is_sensitivity_header(header: Sequence[str]) -> bool:
    return header[0].startswith("#") and "factor1" in map(plain, header)


def factor_key(name: str) -> str:
    """Type/Name/Index, without the label that follows. Other names stay as they are."""
    match = _KEY.match(name)
    return match[0] if match else name


def classify(name: str) -> tuple[str, str]:
    """A factor's risk class and risk type. One of an unknown kind is only in the rows for all."""
    kind = name.partition("/")[0]
    risk_class = next((title for title, kinds in RISK_CLASSES.items() if kind in kinds.split()), "")
    return risk_class, "" if not risk_class else "Vega" if kind.endswith("Volatility") else "DeltaGamma"
