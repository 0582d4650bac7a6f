"""Runs Open Source Risk Engine's parametric VaR on arrays. Its wheel takes only files, and a whole set-up."""

import csv
import tempfile
import time
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import ORE

# The analytic insists on a portfolio and a market, and uses neither.
_PLACEHOLDERS = {
    "portfolioFile": "<Portfolio><Trade id='book'><TradeType>Swap</TradeType>"
    "<Envelope><CounterParty>none</CounterParty>"
    "<NettingSetId>none</NettingSetId><AdditionalFields/></Envelope><SwapData><LegData><LegType>Cashflow</LegType>"
    "<Payer>true</Payer><Currency>USD</Currency><CashflowData><Cashflow><Amount date='2040-06-01'>1</Amount></Cashflow>"
    "</CashflowData></LegData></SwapData></Trade></Portfolio>",
    "marketDataFile": "20240102 FX/RATE/EUR/USD 1\n",
    "marketConfigFile": "<TodaysMarket><Configuration id='default'/><FxSpots id='default'>"
    "<FxSpot pair='EURUSD'>FX/EUR/USD</FxSpot></FxSpots></TodaysMarket>",
    "fixingDataFile": "",
    "conventionsFile": "<Conventions/>",
    "curveConfigFile": "<CurveConfiguration/>",
    "pricingEnginesFile": "<PricingEngines/>",
}


def _fill(parent: Element, values: dict[str, object]) -> None:
    for name, value in values.items():
        SubElement(parent, "Parameter", name=name).text = str(value)


def saddlepoint_var(delta: np.ndarray, gamma: np.ndarray, covariance: np.ndarray) -> tuple[float, float]:
    """The 99% VaR for a diagonal gamma, and the seconds for each of the evaluations that its report repeats."""
    names = [f"Correlation/N{index}/0/0" for index in range(len(delta))]  # the type with the fewest repeats
    with tempfile.TemporaryDirectory() as scratch:
        folder, root = Path(scratch), Element("ORE")
        for name, text in _PLACEHOLDERS.items():
            (folder / name).write_text(text)
        header = "#TradeId,IsPar,Factor_1,ShiftSize_1,Factor_2,ShiftSize_2,Currency,Base NPV,Delta,Gamma\n"
        rows = (f"book,false,{name},1,,0,USD,0,{d},{g}\n" for name, d, g in zip(names, delta, gamma, strict=True))
        (folder / "sensitivities").write_text(header + "".join(rows))
        pairs = [(0, 0), *np.ndindex(covariance.shape)]  # some versions skip the first line
        (folder / "covariance").write_text("".join(f"{names[i]}\t{names[j]}\t{covariance[i, j]}\n" for i, j in pairs))
        setup = {"asofDate": "2024-01-02", "inputPath": folder, "outputPath": folder, "logFile": "log", "logMask": 1}
        setup |= {"baseCurrency": "USD", "implyTodaysFixings": "N", "buildFailedTrades": "true"}
        _fill(SubElement(root, "Setup"), setup | {name: name for name in _PLACEHOLDERS})
        SubElement(root, "Markets")
        analytic = {
            "active": "Y",
            "method": "Saddlepoint",
            "quantiles": 0.01,
            "breakdown": "N",
            "outputFile": "var.csv",
        }
        files = {"sensitivityInputFile": "sensitivities", "covarianceInputFile": "covariance"}
        _fill(SubElement(SubElement(root, "Analytics"), "Analytic", type="parametricVar"), analytic | files)
        (folder / "ore.xml").write_bytes(tostring(root))

        started, parameters = time.perf_counter(), ORE.Parameters()
        parameters.fromFile(str(folder / "ore.xml"))
        application = ORE.OREApp(parameters, False)
        application.run()
        seconds = time.perf_counter() - started
        application.closeLog()
        results = list(csv.reader((folder / "var.csv").read_text().splitlines()))[1:]
    return -float(results[0][3]), seconds / len(results)
