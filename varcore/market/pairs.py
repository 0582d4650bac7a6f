"""Exchange rates among the series: how they are spelled, which follow from others, and how."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray

# ISO 4217, with metals and the offshore yuan. The list tells an exchange rate from a six-letter ticker.
CODES = frozenset(
    """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD CAD CDF CHF
    CLF CLP CNH CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD GNF GTQ GYD HKD HNL
    HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL
    MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD
    RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU
    UZS VES VND VUV WST XAF XAG XAU XCD XDR XOF XPD XPF XPT YER ZAR ZMW ZWG""".split()  # noqa: SIM905
)
_PAIR = re.compile(r"([A-Z]{3})[-/_.]?([A-Z]{3})(?:=X|(?: [A-Z]{3,4})? (?i:curncy))?|([A-Z]{3})=X")
_HUBS = ("USD", "EUR")


class Leg(NamedTuple):
    series: int
    power: int  # 1, or −1 for its inverse


def plain_pair(name: str) -> str | None:
    """EURUSD for any spelling of it. Yahoo's JPY=X is USDJPY."""
    match = _PAIR.fullmatch(name)
    if not match:
        return None
    base, quote = ("USD", match[3]) if match[3] else (match[1], match[2])
    return base + quote if quote in CODES or base in CODES else None


def find_pairs(names: Sequence[str]) -> dict[str, int]:
    """The series of each pair. Of two spellings, the plain one counts."""
    found: dict[str, int] = {}
    for index, name in compress(enumerate(names), map(_PAIR.fullmatch, names)):
        if (pair := plain_pair(name)) and (pair not in found or pair == name):
            found[pair] = index
    return found


def is_exchange_rate(pair: str) -> bool:
    return pair[:3] in CODES and pair[3:] in CODES


def inverses(pairs: dict[str, int], currency: str | None) -> list[int]:
    """The series such as USDEUR that stand for EURUSD, when results are in USD. They do so held or not."""
    return [
        series
        for pair, series in pairs.items()
        if pair[:3] == currency and pair[3:] in CODES and pair[3:] + pair[:3] not in pairs
    ]


def crosses(pairs: dict[str, int], currency: str | None) -> dict[str, tuple[Leg, Leg]]:
    """Each rate into `currency` that has no series, and is the product of two. The second leg ends in `currency`."""
    legs = {(pair[3:], pair[:3]): Leg(series, -1) for pair, series in pairs.items() if is_exchange_rate(pair)}
    legs |= {(pair[:3], pair[3:]): Leg(series, 1) for pair, series in pairs.items() if is_exchange_rate(pair)}
    hubs = sorted((base for base, quote in legs if quote == currency), key=lambda hub: (hub not in _HUBS, hub))

    def routes() -> Iterator[tuple[str, tuple[Leg, Leg]]]:
        for hub in reversed(hubs):
            for (base, quote), leg in legs.items():
                if currency and quote == hub and base != currency and (base, currency) not in legs:
                    yield base + currency, (leg, legs[hub, currency])

    return dict(sorted(dict(routes()).items()))


def inverse_move(move: FloatArray) -> FloatArray:
    """The relative move of one over a rate."""
    return 1 / np.maximum(1 + move, 1e-6) - 1


def cross_move(moves: FloatArray, legs: Sequence[Leg]) -> float:
    """From the `moves` of all series as they are quoted. A leg that has none stands still."""
    series, powers = np.array(legs).T
    return float((np.maximum(1 + np.nan_to_num(moves[series]), 1e-6) ** powers).prod() - 1)


def cross_prices(rates: FloatArray, legs: Sequence[Leg]) -> FloatArray:
    """From a row of `rates` for each leg. Infinite, which is faulty, where one of them is no positive number."""
    faulty = (rates <= 0) | np.isinf(rates)
    powers = np.array([[float(leg.power)] for leg in legs])
    return np.where(faulty.any(axis=0), np.inf, (np.where(faulty, 1, rates) ** powers).prod(axis=0))


def exchange_rate(factor: IntArray, spot: FloatArray, inverted: BoolArray) -> FloatArray:
    """The results' currency for one unit of the currency of each `factor`, of which −1 is that currency itself."""
    quoted = np.append(spot, 1.0)[factor]
    return np.where(np.append(inverted, False)[factor], 1 / quoted, quoted)
