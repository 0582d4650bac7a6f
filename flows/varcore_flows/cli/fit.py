"""`varcore fit`."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

from varcore.errors import InputError
from varcore.parameters import FAMILIES
from varcore.words import decimals_for
from varcore_flows.cli.arguments import add_shared, level
from varcore_flows.cli.printing import money, percent, print_json, print_table, print_warnings

PURPOSE = "fit a tempered stable law to one series of losses"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("losses", type=Path, metavar="LOSSES.csv", help="with a column loss")
    parser.add_argument("--family", choices=[*FAMILIES, "normal"], default="cts", help="default: cts")
    parser.add_argument("--level", type=level, nargs="+", action="extend", metavar="P", help="default: 0.95 0.99")
    parser.add_argument("--log", action="store_true", help="fit the logarithm of the losses")
    parser.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the file's decimal mark, if in doubt")
    add_shared(parser, "--json")


def main(parsed: Namespace) -> None:
    from varcore.inversion.likelihood import fit_losses
    from varcore_storage.inputs.losses import read_losses
    from varcore_storage.inputs.problems import Problems

    problems = Problems()
    losses, levels = read_losses(parsed.losses, parsed.log, parsed.decimal, problems), parsed.level or [0.95, 0.99]
    try:
        found = fit_losses(losses, parsed.family, parsed.log)
        pairs = list(zip(levels, found.law.var(levels).tolist(), found.law.avar(levels).tolist(), strict=True))
        statistics = {"ks": found.ks, "ad": found.ad}
    except InputError as error:
        raise InputError(f"{parsed.losses.name}: {error}") from None
    except ArithmeticError:
        raise InputError(
            f"{parsed.losses.name}: the fit did not converge to a law that can be inverted. That happens when many "
            "losses are equal, such as days without any: leave those out, or try another --family."
        ) from None
    results = [
        {"level": level, "var": var, "avar": avar if math.isfinite(avar) else None} for level, var, avar in pairs
    ]
    warnings = [*problems.notices, *(("fit", text) for text in found.warnings)]
    if any(row["avar"] is None for row in results):
        warnings.append(("fit", "AVaR is infinite: the fitted tail of the logarithm falls no faster than exp(−x)."))
    document = {
        "family": parsed.family,
        "log": parsed.log,
        "parameters": found.parameters,
        "log_likelihood": found.log_likelihood,
        "converged": found.converged,
        **statistics,
        "results": results,
        "warnings": [text for _, text in warnings],
    }
    if parsed.json:
        print_json(document)
        return
    print(f"{parsed.family} fitted to {'the logarithms of ' * parsed.log}{len(losses):,} losses")
    print(", ".join(f"{name} {value:.6g}" for name, value in found.parameters.items()))
    print(
        f"log likelihood {found.log_likelihood:.3f}, "
        f"Kolmogorov-Smirnov {found.ks:.4f}, Anderson-Darling {found.ad:.4g}\n"
    )
    decimals = decimals_for(row["var"] for row in results)
    cells = [
        [percent(level), money(row["var"], decimals), money(row["avar"], decimals)]
        for level, row in zip(levels, results, strict=True)
    ]
    print_table(["level", "VaR", "AVaR"], cells)
    print_warnings(warnings)
