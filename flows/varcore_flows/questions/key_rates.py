"""The key-rate ladder: each node's gain for a fall of one basis point in each tenor."""

import numpy as np

from varcore.instruments.cash_flows import BASIS_POINT
from varcore.market.curves import tenor_name
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore_flows.execution.tasks import storing
from varcore_flows.questions.stored import StoredRun
from varcore_flows.stages.price import ledgers_of
from varcore_storage import Json
from varcore_storage.store.stored import later


def key_rates(run: StoredRun) -> list[Json]:
    """Rows of `node`, `curve`, `tenor` and `dv01`, for the curves that a node has risk on."""
    curves = run.ingested.curves
    if not curves:
        return []
    tasks = [storing("the key rates", on_tenors, later(ledger), curves.factors) for ledger in ledgers_of(run.priced)]
    entries = Sensitivities.joined([one.load().among(run.nodes) for one in run.engine.run("price", tasks)])
    ladder = np.zeros((len(run.nodes), len(curves.factors)))
    np.add.at(ladder, (entries.owner, np.searchsorted(curves.factors, entries.first)), -BASIS_POINT * entries.delta)
    parts = np.split(ladder, np.cumsum([len(curve.factors) for curve in curves.each])[:-1], axis=1)
    return [
        {"node": node, "curve": curve.name, "tenor": tenor_name(years), "dv01": dv01}
        for at, node in enumerate(run.nodes)
        for curve, part in zip(curves.each, parts, strict=True)
        if part[at].any()
        for years, dv01 in zip(curve.years, part[at].tolist(), strict=True)
    ]


def on_tenors(ledger: Ledger, tenors: list[int]) -> Ledger:
    entries = ledger.entries
    return Ledger(ledger.owners, entries.take((entries.delta != 0) & np.isin(entries.first, tenors)))
