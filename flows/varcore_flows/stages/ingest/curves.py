"""Curves: each is read and bootstrapped whole, and then joins the prices as one more of their files."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from varcore.market.curves import Curves
from varcore.market.series import Factors
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import task
from varcore_flows.stages.ingest.files import Input
from varcore_storage.ingest.market import curves_on
from varcore_storage.ingest.slices import CutFile, Extent, Slice
from varcore_storage.inputs.curves import ReadCurve, read_curve
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.snapshot import Snapshot
from varcore_storage.settings import CURVE, Settings
from varcore_storage.store.stored import Stored, all_later, later, named


@dataclass(frozen=True)
class MarketFiles:
    """All that has the factors' history."""

    file: Input
    curves: dict[str, ReadCurve]  # by role

    def curves_on(self, engine: Engine, day: str, factors: Stored[Factors]) -> Curves:
        if not self.curves:
            return Curves()
        histories = all_later(one.history for one in self.curves.values())
        return engine.one("ingest", task(f"the curves of {day}", curves_on, day, histories, later(factors)), here=True)


def with_curves(
    engine: Engine, settings: Settings, snapshots: Mapping[str, Snapshot], prices: Input | None
) -> MarketFiles:
    curves, problems = {}, Problems()
    for name, quoting in settings.curves.items():
        files, own = (
            snapshots[CURVE + name],
            [one for one in settings.correction if one["factor"].startswith(f"{name}:")],
        )
        reading = task(f"the curve {name}", read_curve, named(files.source, files.stamp), quoting, own)
        with problems.collecting(), files.unchanged():
            curves[CURVE + name] = engine.one("ingest", reading, here=True)
    problems.raise_if_any()
    sources = [snapshots[role].source for role in curves]
    whole = prices or Input(sources[0], [], [], 0, here=True)
    slices = [
        Slice(source, at, CutFile("curve", {}, [Extent()], curve=curves[source.role].history), True, True)
        for at, source in enumerate(sources, len(whole.members))
    ]
    return MarketFiles(replace(whole, members=whole.members + sources, slices=whole.slices + slices), curves)
