"""Legs: principals with fixed coupons, each on its curves and in its currency. Rate instruments are made of them."""

from dataclasses import dataclass
from typing import Any, Self, get_type_hints

import numpy as np
from scipy.sparse import csr_array

from varcore.arrays import Columnar, FloatArray, IntArray, runs
from varcore.instruments import schedules
from varcore.instruments.flows import Dates, Flows
from varcore.instruments.positions import CALENDAR_DAYS
from varcore.instruments.schedules import MONTHS, Legs
from varcore.market.curves import Curves

NO_START = np.iinfo(np.int32).min


@dataclass(frozen=True)
class LegTable(Columnar):
    position: IntArray  # its owner's place in its table
    amount: FloatArray  # the principal
    maturity: IntArray
    curve: IntArray
    currency_factor: IntArray
    currency_scale: FloatArray
    coupon: FloatArray
    frequency: IntArray  # coupons a year, on dates counted back from maturity; 0 for none
    day_count: IntArray
    start: IntArray  # before which nothing accrues
    spread_curve: IntArray
    spread: FloatArray  # a constant one, over both curves
    growth: FloatArray  # the rate that it earns over the horizon, if it is money at hand

    @classmethod
    def of(cls, count: int, **columns: np.ndarray | float) -> Self:
        """One for each position. Without further columns it is a single payment."""
        given: dict[str, Any] = {"position": np.arange(count), "start": NO_START, "spread_curve": -1} | columns
        kinds = {name: float if hint == FloatArray else np.int32 for name, hint in get_type_hints(cls).items()}
        return cls(*(np.array(np.broadcast_to(given.get(name, 0), count), kind) for name, kind in kinds.items()))

    def periods(self, curves: Curves) -> tuple[IntArray, FloatArray]:
        """The first date of the present period, or of the first if that lies ahead, and one unit's accrued coupon."""
        return schedules.periods(self._compiled, curves.today, MONTHS)

    def values(self, curves: Curves, elapsed: float) -> FloatArray:
        """(3, n): today, once so many years have `elapsed`, and the slope in a fall of all rates."""
        now, then = self._discounts(curves, 0.0), self._discounts(curves, elapsed)
        return schedules.present_values(self._compiled, curves.today, MONTHS, now, then, elapsed)

    def spreads_at(self, curves: Curves, clean: FloatArray) -> FloatArray:
        """The further spread at which one unit has this price."""
        return schedules.spreads(self._compiled, curves.today, MONTHS, self._discounts(curves, 0.0), clean)

    def netted(self, curves: Curves, owner: IntArray, elapsed: float) -> Flows:
        """By owner, curves, currency and date."""
        now, then = self._discounts(curves, 0.0), self._discounts(curves, elapsed)
        order, starts = runs(owner, self.curve, self.spread_curve, self.currency_factor)
        each = np.maximum(self.maturity - curves.today, 0).astype(np.int64) * self.frequency // 360 + 2
        most = int(np.minimum(np.add.reduceat(each[order], starts), now.shape[1]).sum())
        counts, day, before, after = schedules.netted(
            self._compiled, order, np.append(starts, len(order)), curves.today, MONTHS, now, then, elapsed, most
        )
        leads = self.take(order[starts])
        packed = (leads.currency_factor.astype(np.int64) << 32) + (leads.curve << 16) + leads.spread_curve
        _, firsts, group = np.unique(packed, return_index=True, return_inverse=True)
        keys = np.repeat(group * now.shape[1], counts) + day
        used = np.bincount(keys, minlength=1) > 0
        of_group, days = np.divmod(np.flatnonzero(used), now.shape[1])
        lead = leads.take(firsts[of_group])
        dates = Dates(days / CALENDAR_DAYS, lead.curve, lead.spread_curve, lead.currency_factor, lead.currency_scale)
        owners, number = np.unique(owner[order[starts]], return_inverse=True)
        rows = np.r_[0, np.cumsum(np.bincount(number, counts))].astype(np.int64)
        columns, shape = (np.cumsum(used) - 1).astype(np.int32)[keys], (len(owners), len(days))
        return Flows(
            curves, elapsed, owners, dates, *(csr_array((one, columns, rows), shape) for one in (before, after))
        )

    @property
    def _compiled(self) -> Legs:
        return Legs(*(np.require(getattr(self, name), requirements=["C", "W"]) for name in Legs._fields))

    def _discounts(self, curves: Curves, elapsed: float) -> FloatArray:
        days = np.arange(int(self.maturity.max(initial=curves.today)) - curves.today + 1)
        used = np.flatnonzero(np.bincount(np.r_[self.curve, self.spread_curve] + 1)) - 1
        return curves.discounts(np.maximum(days / CALENDAR_DAYS - elapsed, 0), used)
