"""Suspects in words: the series and the date, what it looks like, and the remedy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray
from varcore.market.jumps import split_ratio
from varcore.market.suspects import Look, Suspects

_LISTED = 5
_KINDS = {
    Look.STILL: "stale",
    Look.FROZEN: "stale",
    Look.UNQUOTED: "stale",
    Look.GAPS: "gaps",
    Look.FILLED: "filled",
    Look.SHIFT: "shift",
}
_OTHERWISE = {
    "jump": "Without that",
    "stale": "Had it moved as usual",
    "gaps": "With each gap's move spread over its days",
    "filled": "Without the part of those moves that is a guess",
    "shift": "With the dates aligned",
}


@dataclass(frozen=True)
class Wording:
    suspects: Suspects
    names: Sequence[str]
    dates: Sequence[str]
    absolute: BoolArray
    inverted: BoolArray

    def kind(self, at: int) -> str:
        return _KINDS.get(Look(self.suspects.look[at]), "jump")

    def series(self, members: list[int]) -> list[str]:
        return list(dict.fromkeys(self.names[self.suspects.factor[at]] for at in members))

    def text(self, members: list[int], effect: str) -> str:
        """`members` are suspects of one kind, the weightiest first. `effect` says what a figure would then be."""
        lead, kind, others = members[0], self.kind(members[0]), members[1:]
        listed = ", ".join(
            f"{self.names[self.suspects.factor[at]]} ({self.dates[self.suspects.first[at]]})" for at in others[:_LISTED]
        )
        more = f" and {len(others) - _LISTED:,} more" * (len(others) > _LISTED)
        alike = f" The like holds for {listed}{more}." * bool(others)
        otherwise = _OTHERWISE[kind].replace("that", "those").replace(" it ", " they ") if others else _OTHERWISE[kind]
        finding, remedy = self._jump(lead) if kind == "jump" else self._stretch(lead)
        rule = kind if len(self.series(members)) > 1 else f"{kind}:{self.series(members)[0]}"
        return f'{finding}{alike} {otherwise}, {effect}. {remedy} If it is right, accept "{rule}" under [doubts].'

    def _jump(self, at: int) -> tuple[str, str]:
        suspects, factor = self.suspects, self.suspects.factor[at]
        name, day, move = self.names[factor], self.dates[suspects.first[at]], float(suspects.size[at])
        move = 1 / max(1 + move, 1e-9) - 1 if self.inverted[factor] else move
        size = f"{move:+.6g}" if self.absolute[factor] else f"{move:+,.0%}" if abs(move) > 0.1 else f"{move:+.1%}"
        times = f"{suspects.surprise[at]:,.0f} times what it and the market lead one to expect"
        jumps = f"{name} jumps by {size} on {day}, {times}"
        correct = f'add a [[correction]] with factor = "{name}", date = {day} and'
        if suspects.first[at] == len(self.dates) - 1:
            finding = f"{jumps}. It is the last price, at which positions are valued: a bad tick, a split or news."
            split = f", or split = {float(split_ratio(move)):.6g} for a split" * bool(suspects.look[at] == Look.SPLIT)
            return (
                finding,
                f"That keeps the exposures as they are. If the price is wrong, {correct} drop = true{split}.",
            )
        match Look(suspects.look[at]):
            case Look.SPLIT:
                ratio = float(split_ratio(move))
                look = "It may be news, or a split" if 0.55 < ratio < 1.8 else "It looks like a split"
                return f"{jumps}. {look}.", f"If it is one, {correct} split = {ratio:.6g}."
            case Look.TICK:
                days = int(suspects.last[at] - suspects.first[at])
                further = f", and one for each day before {self.dates[suspects.last[at]]}" * (days > 1)
                finding = f"{jumps}, and is back on {self.dates[suspects.last[at]]}. It looks like a bad tick."
                return finding, f"To drop that spike, {correct} drop = true{further}."
            case Look.CATCH_UP:
                finding = f"{jumps}, after days without a change. It looks like a stale price catching up."
                return finding, "Give the true prices of those days, or drop each with a [[correction]]."
            case Look.BREAK:
                finding = (
                    f"{jumps}, after a calm spell. It looks like a broken peg, which a volatility filter blows up."
                )
                return finding, "If it cannot recur, shorten the window, or use a method that does not filter."
        finding = f"{jumps}. It may be news, a wrong price, a split or a futures roll."
        if self.absolute[factor]:
            finding = f"{jumps}. It may be news, a change of unit or a futures roll."
            return finding, "If no value changed, bring the earlier prices to the new level in the file."
        return finding, f"If the level changed and no value did, {correct} split = {1 / max(1 + move, 1e-9):.4g}."

    def _stretch(self, at: int) -> tuple[str, str]:
        suspects = self.suspects
        name, days = self.names[suspects.factor[at]], int(suspects.size[at])
        span = f"from {self.dates[suspects.first[at]]} to {self.dates[suspects.last[at]]}"
        match Look(suspects.look[at]):
            case Look.FROZEN | Look.STILL:
                return (
                    f"{name} looks stale: its price is frozen {span}, for {days} days.",
                    "Give its true prices, or a proxy's.",
                )
            case Look.UNQUOTED:
                return f"{name} is stale: its prices are missing {span}, where it only follows the market.", "Add them."
            case Look.GAPS:
                worst = self.dates[int(np.abs(suspects.rows(np.array([at]), len(self.dates))).argmax())]
                finding = f"{name} has gaps: it has no price on {days} days. The one that matters most is at {worst}."
                return finding, "Add the missing prices, and check its time zone."
            case Look.FILLED:
                finding = f"{name} has prices that are missing or frozen {span}, so {days} of its moves are filled in."
                return finding, "Give its prices for those days, or a proxy's, or shorten the window."
        finding = (
            f"{name} moves with the other series of the day {'after' if days > 0 else 'before'}, {span}. Its dates "
            "look shifted, as by a time zone, or its market closes at another hour."
        )
        return finding, "Correct its dates, or give prices that are taken at one time of day."
