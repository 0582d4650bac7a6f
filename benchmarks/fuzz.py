"""Fuzzes a reader, guided by coverage. Whatever the bytes, it must end in finite numbers or in an InputError.

    python benchmarks/fuzz.py symbols|positions|prices|curves|models SECONDS FOLDER

FOLDER gets one input for each place at which anything else happened. It needs Linux, for Atheris.
"""

import math
import random
import re
import sys
import traceback
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import atheris

with atheris.instrument_imports(include=["varcore_storage"]):
    from varcore import InputError
    from varcore_flows.execution.options import Options
    from varcore_flows.run import Run, open_engine
    from varcore_storage.inputs import dates, numbers
    from varcore_storage.inputs.statements.symbols import contract_of
    from varcore_storage.inputs.tenors import tenor_of
    from varcore_storage.results import results_dataset
    from varcore_storage.runfile import read_run_file
    from varcore_storage.store.store import Store


def history(header: str, row: str, day: str = "2024-03-{:02}") -> str:
    days = [1, 4, 5, 6, 7, 8]
    return "\n".join([header, *(row.format(day.format(at), at * 7 % 10, at * 3 % 10) for at in days), ""])


# The first sample of a role is what is given while another is fuzzed.
SAMPLES = {
    "positions": [
        "id,book,type,underlying,quantity,strike,expiry,volatility\n1,a/b,stock,A,5,,,\n2,c,call,B,-3,21,2024-06-21,0.2\n",
        'Account 12\n\nSymbol,Description,Qty,Last Price,Market Value\nA,A INC,"1,000",$10.60,"$10,600.00"\n'
        "B  240719C00020000,CALL B,(2),1.5,-300\nCash,,,,$55\nTotal,,,,10355\n",
        "Ticker;Weight (%);Sector;Currency\nA;60,5;IT;USD\nB;39,5;Energy;USD\n",
        "Symbol\tSide\tShares\tPrice\tAs of\nA\tShort\t10\t10.6\t03/08/2024\nB\tLong\t4\t20.4\t03/08/2024\n",
        "type,quantity,coupon,maturity,frequency,day_count,price,start,currency\n"
        "bond,1000000,0.04,2030-02-28,2,30/360,98.5,,USD\nswap,-500000,0.03,2027-03-08,1,act/360,,2024-04-01,USD\n",
        "Name,Asset Class,Par Value,Price,Coupon (%),Maturity,Market Value\nX CORP,Fixed Income,1000,95,4.5,Jun "
        "15 2031,960\n",
        "type,underlying,quantity,strike,expiry,price,exercise,multiplier\nput,A,2,11,2025-01-17,1.2,american,100\n",
    ],
    "prices": [
        history("date,A,B", "{0},10.{1},20.{2}"),
        history("Datum;A;B", "{0};10,{1};20,{2}", "{:02}.03.2024"),
        history("date,ticker,close", "{0},A,10.{1}\n{0},B,20.{2}"),
        history("Price,Close,Close\nTicker,A,B\nDate,,", "{0} 00:00:00-05:00,10.{1},20.{2}"),
        history(
            '"Date","Symbol","Close","Adj Close","Volume"',
            '"{0}",A,$11,10.{1},1.2M\n"{0}",B,$21,20.{2},-',
            "Mar {}, 2024",
        ),
    ],
    "curve": [
        history("Date,1 Mo,6 Mo,2 Yr,10 Yr,30 Yr", "{0},5.{1},5.1,4.{2},4.2,4.3"),
        history("observation_date,DGS3MO,DGS2,DGS10", "{0},5.{1},.,4.{2}"),
        history("date,tenor,rate", "{0},SR_1Y,-0.{1}\n{0},SR_10Y,2.{2}"),
    ],
    "covariance": ["factor,A,B\nA,4e-4,1e-4\nB,1e-4,9e-4\n"],
    "sensitivities": ["book,factor,factor2,delta,gamma,theta\na,A,,100,5,-1\nb,A,B,,2,\n"],
    "books": ["id,book\n1,x/a\n2,y\n"],
}
TARGETS = {"positions": ["positions"], "prices": ["prices"], "curves": ["curve"], "models": list(SAMPLES)[3:]}
SYMBOLS = ["AAPL  240719C00200000", "A Jan15'21 155 PUT", "T $250 Call 8/2/2024", "ES 15JAN21 @CME", "SR_1Y6M", "DGS10"]
SYMBOLS += ["(1,234.50)", "1.234,5 EUR", "5%", "Fri, 08 Mar 2024 10:00:00 GMT", "2024年3月8日", "08-Mar-24", "45359"]
ODD = ["", "0", "-1", "1e308", "1e-320", "9" * 25, "nan", "inf", "٣", "²", '"', "\0", "9999-12-31", "0001-01-01", "/"]
CELLS = sorted({*ODD, *SYMBOLS, *re.split("[,;\t\n]", ",".join(text for own in SAMPLES.values() for text in own))})


def mutated(data: bytes, most: int, seed: int) -> bytes:
    """Half of the time a whole cell or line, since most changes of bytes end at the first check."""
    rng = random.Random(seed)
    if rng.random() < 0.5:
        return atheris.Mutate(data, most)
    if rng.random() < 0.3:
        parts = data.splitlines(keepends=True) or [b""]
        parts[rng.randrange(len(parts))] = rng.choice(parts) * rng.randrange(3)
    else:
        parts = re.split(b"([,;\t\n])", data)
        parts[rng.randrange(0, len(parts), 2)] = rng.choice(rng.choice([ODD, CELLS])).encode()
    return b"".join(parts)[:most]


def parse(data: bytes) -> None:
    text = data.decode(errors="replace")
    assert not (contract := contract_of(text)) or not contract.right or math.isfinite(contract.strike)
    assert not (tenor := tenor_of(text)) or 0 < tenor.years <= 100
    assert all(dates.day_number(dates.iso(day)) == day for day in dates.readings(text).values())
    assert not any(map(math.isnan, numbers.readings(text).values()))


def read(role: str, data: bytes, folder: Path) -> None:
    given = {name: own[0].encode() for name, own in SAMPLES.items()} | {role: data}
    is_model = role in ("covariance", "sensitivities")
    roles = ["covariance", "sensitivities"] if is_model else ["positions", "prices", *["books"] * (role == "books")]
    text = "" if is_model else 'nav = 1e6\ncurrency = "USD"\n'
    text += 'methods = ["normal"]\n[inputs]\n' + "".join(f'{name} = "{name}.csv"\n' for name in roles)
    if role == "curve":
        given["positions"] = SAMPLES["positions"][4].encode()
    if re.search(b"(?i)maturity", given["positions"]):
        text += '[curves.USD]\nfile = "curve.csv"\n'
    for name in [*roles, "curve"]:
        (folder / f"{name}.csv").write_bytes(given[name])
    (folder / "run.toml").write_text(text)
    with open_engine(Store.temporary(False), Options(direct=True)) as engine:
        (run := Run(engine, read_run_file(folder / "run.toml"))).ingest()
        if zlib.crc32(data) % 8 == 0:  # the rest of a run costs more than reading
            assert all(map(math.isfinite, results_dataset(engine.store, run.complete())["var"].values.flat))


def main(target: str, seconds: str, finds: Path, scratch: Path) -> None:
    roles, seen = TARGETS.get(target, []), set()

    def one(data: bytes) -> None:
        try:
            with suppress(InputError):
                read(roles[sum(data[:1]) % len(roles)], data[1:], scratch) if roles else parse(data)
        except Exception as error:
            while error.__cause__:
                error = error.__cause__
            place = [frame for frame in traceback.extract_tb(error.__traceback__) if "packages" not in frame.filename][
                -1
            ]
            if (name := f"{target}-{Path(place.filename).stem}-{place.lineno}") not in seen:
                seen.add(name)
                (finds / name).write_bytes(data[bool(roles) :])
                print(f"FOUND {name}: {error!r:.200}", flush=True)

    seeds = [chr(at) + text for at, role in enumerate(roles) for text in SAMPLES[role]] or SYMBOLS
    for folder in (finds, corpus := scratch / "corpus"):
        folder.mkdir(parents=True, exist_ok=True)
    for at, seed in enumerate(seeds):
        (corpus / str(at)).write_text(seed)
        if roles:
            read(roles[ord(seed[0])], seed[1:].encode(), scratch)
    options = [f"-max_total_time={seconds}", "-seed=1", "-max_len=1000", "-timeout=60", f"-artifact_prefix={finds}/"]
    atheris.Setup([sys.argv[0], str(corpus), *options], one, custom_mutator=mutated)
    atheris.Fuzz()


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    with TemporaryDirectory() as temporary:
        main(sys.argv[1], sys.argv[2], Path(sys.argv[3]), Path(temporary))
