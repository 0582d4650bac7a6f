"""The recipe in docs/design.md: a module and a table entry, here made as the process starts."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import norm

from tests import garch, markets

DIGITAL = """
import sys
from dataclasses import dataclass
import numpy as np
from scipy.special import ndtr
from varcore.arrays import FloatArray
from varcore.instruments import table
from varcore.instruments.black_scholes import Greeks
from varcore.instruments.derivative import Derivative
from varcore.instruments.positions import Fault
from varcore.instruments.terms import STRIKE, Amount

@dataclass(frozen=True)
class Digital(Derivative):
    terms = (STRIKE, Amount("payout"), *Derivative.terms)
    strike: FloatArray
    payout: FloatArray

    def faults(self):
        yield Fault(self.payout <= 0, "payout", lambda at: "it is not above 0.")

    def greeks(self):
        spread = np.maximum(self.volatility * np.sqrt(self.time_to_expiry), 1e-12)
        d = np.clip(np.log(self.spot / np.maximum(self.strike, 1e-12)) / spread - spread / 2, -40, 40)
        return Greeks.linear(self.payout * ndtr(d), self.payout * np.exp(-d * d / 2) / (2.5066 * self.spot * spread))

table.TYPES[99] = table.Type(Digital, "digital")
table.INSTRUMENTS.append(Digital)
from varcore_flows.cli import main
sys.exit(main(sys.argv[1:]))
"""
HEADER = "book,type,underlying,quantity,strike,payout,expiry,volatility,price\n"


def run(desk, rows):
    desk.give(prices=markets.random_prices(2), positions=HEADER + rows).configure(
        methods=["historical", "garch-historical"]
    )
    command = [sys.executable, "-c", DIGITAL, "run", desk.run_file, "--direct", "--json"]
    return subprocess.run(command, capture_output=True, text=True)


def test_it_is_read_stored_revalued_and_doubted(desk):
    prices = markets.random_prices(2)["S0"]
    strike, spots = prices.iloc[-1], prices.iloc[-1] * (1 + prices.pct_change().dropna().to_numpy())
    rows = f"a,digital,S0,7,{strike},50,2024-06-16,0.2,\na,digital,S0,1,90,5,2024-01-05,0.2,\nb,stock,S1,1,,,,,\n"
    output = json.loads(run(desk, rows + f"c,digital,S0,1,{strike},50,2024-06-16,0.0001,\n").stdout)

    def value(spot, years):
        return 7 * 50 * norm.cdf(np.log(spot / strike) / (0.2 * years**0.5) - 0.1 * years**0.5)

    losses = value(strike, 100 / 365) - value(spots, 100 / 365 - 1 / 252)
    row, by_node = (row for row in output["results"] if (row["node"], row["level"]) == ("a", 0.95))
    assert row["var"] == pytest.approx(np.quantile(losses, 0.95, method="inverted_cdf"))
    moves = spots[:, None] / strike - 1
    slopes = garch.chords(lambda moved: value(strike * (1 + moved[:, 0]), 100 / 365 - 1 / 252), moves)
    losses = value(strike, 100 / 365) - value(strike * (1 + garch.scenarios(moves, *slopes)[:, 0]), 100 / 365 - 1 / 252)
    assert by_node["var"] == pytest.approx(garch.tail(losses, 0.95)[0])
    assert any(doubt["kind"] == "volatility" and "c" in doubt["nodes"] for doubt in output["doubts"])


def test_each_bad_cell_is_named_once(desk):
    cells = ["100,,2024-06-16,0.2,", "100,-1,2024-06-16,0.2,", "100,5,2024-06-16,,2"]
    faults = run(desk, "".join(f"a,digital,S0,1,{row}\n" for row in cells)).stderr.splitlines()[1:]
    assert len(faults) == 3 and "empty" in faults[0] and "not above 0" in faults[1] and "only a call" in faults[2]
