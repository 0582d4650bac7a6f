"""Which series converts each currency into that of the results."""

from collections.abc import Container

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.problems import quoted
from varcore_storage.inputs.universe import Universe

# ISO 4217, with metals and the offshore yuan. The list tells an exchange rate from a six-letter ticker.
_CODES = frozenset(
    """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD CAD CDF CHF
    CLF CLP CNH CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD GNF GTQ GYD HKD HNL
    HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL
    MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD
    RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU
    UZS VES VND VUV WST XAF XAG XAU XCD XDR XOF XPD XPF XPT YER ZAR ZMW ZWG""".split()  # noqa: SIM905
)


def is_inverse(name: str, currency: str | None, names: Container[str]) -> bool:
    """Whether a series such as USDEUR stands for EURUSD, when results are in USD. It does so held or not."""
    return bool(currency) and name[:3] == currency and name[3:] in _CODES and name[3:] + name[:3] not in names


def check_cash(columns: Columns, cash: BoolArray, currency: str | None) -> None:
    """Foreign cash that is named only as an underlying would pass for riskless."""
    if not cash.any():
        return
    (codes, names), (own, currencies) = columns.categories("underlying"), columns.categories("currency")
    named, stated = (
        np.array([name[:3].upper() for name in names])[codes],
        np.array([name.upper() for name in currencies])[own],
    )
    foreign = np.array([len(name) in (3, 6) and name[:3].upper() in _CODES for name in names], bool)[codes]
    columns.refuse(
        cash & foreign & (stated == "") & (named != (currency or "")),
        "underlying",
        lambda at: f'cash has no underlying. Put {named[at]} in a column "currency".',
    )


def exchange_rates(
    columns: Columns, universe: Universe, currency: str | None, needed: BoolArray
) -> tuple[IntArray, FloatArray]:
    """Each row's currency factor, −1 for the results' own currency, and today's rate."""
    codes, written = columns.categories("currency")
    names = [name if name == "GBp" else name.upper() for name in written]  # GBp is pence
    if currency is None:
        if len(named := sorted(set(names) - {""})) > 1:
            text = (
                f'it names {", ".join(named)}. Say which the results are in: currency = "{named[-1]}" in the run file.'
            )
            columns.problems.add(columns.source.name, 0, f"{columns.source.name}: {text}")
        return np.full(len(columns), -1), np.ones(len(columns))

    def series(name: str) -> int:
        inverse = universe.number.get(currency + name, -1)
        found = universe.number.get(name + currency, inverse if inverse >= 0 and universe.inverted[inverse] else -1)
        return found if 0 <= found < universe.priced and universe.modelled[found] else -2

    factor = np.array([-1 if name in ("", currency) else series(name) for name in names], int)[codes]
    columns.refuse(
        (factor == -2) & needed & (not universe.unreadable),
        "currency",
        lambda at: (
            f"{quoted(written[codes[at]])} has no exchange rate. Add the series {names[codes[at]]}{currency} "
            f"({currency} for one {names[codes[at]]}) to the prices and the model. "
            "Its inverse will do, unless it is absolute."
        ),
    )
    factor = np.where(needed, np.maximum(factor, -1), -1)
    rate = np.append(universe.spot, 1.0)[factor]
    return factor, np.where(np.append(universe.inverted, False)[factor], 1 / rate, rate)
