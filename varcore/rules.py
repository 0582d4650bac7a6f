"""Rules for the values that users give. A rule is a type, which msgspec checks; the remedy follows from it.

`Annotated` may add bounds, as a `Meta` whose `description` replaces the usual remedy and whose extra `hint` follows
it. It may also add functions, which see the value first, and either convert it or raise `Unfit`.
"""

import math
from collections.abc import Callable, Collection
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from msgspec import Meta, ValidationError, convert

from varcore.words import did_you_mean

Rule = object
Text = Annotated[str, Meta(pattern=r"\S")]

_REMEDIES = {str: "Write text in quotes.", bool: "Write true or false.", list: "Write a list, in [ ], not empty."}


class Unfit(Exception):
    """Its arguments are each faulty value, paired with what to write instead."""


def one_of(words: Collection[str]) -> Callable[[object], object]:
    def check(value: object) -> object:
        if value not in tuple(words):
            raise Unfit((value, did_you_mean(value, words)))
        return value

    return check


def parts_of(rule: Rule) -> tuple[Any, list[object]]:
    """A rule's type, without None, and all that is noted on it."""
    if get_origin(rule) in (Union, UnionType) and type(None) in get_args(rule):
        return parts_of(get_args(rule)[0])
    if get_origin(rule) is not Annotated:
        return rule, []
    kind, notes = parts_of(get_args(rule)[0])
    return kind, [*notes, *get_args(rule)[1:]]


def checked(rule: Rule, value: object) -> object:
    """The value as its type has it. Raises `Unfit`."""
    kind, notes = parts_of(rule)
    bounds = next((note for note in reversed(notes) if isinstance(note, Meta)), Meta())
    for check in filter(callable, notes):
        value = check(value)
    if get_origin(kind) is list and isinstance(value, list) and len(value) >= (bounds.min_length or 0):
        return _each_checked(get_args(kind)[0], value)
    number = int(value) if kind is int and isinstance(value, float) and value.is_integer() else value
    try:
        if not isinstance(number, float) or math.isfinite(number):
            return convert(number, Annotated[kind, bounds])
    except ValidationError:
        pass
    raise Unfit((value, bounds.description or _REMEDIES.get(get_origin(kind) or kind) or _bounded(kind, bounds)))


def fault(rule: Rule, value: object) -> str | None:
    """What to write instead, or None if the value is good."""
    try:
        checked(rule, value.item() if hasattr(value, "item") and not getattr(value, "ndim", 0) else value)
    except Unfit as unfit:
        return unfit.args[0][1]
    return None


def _each_checked(rule: Rule, values: list[object]) -> list[object]:
    good, faults = [], list[object]()
    for value in values:
        try:
            good.append(checked(rule, value))
        except Unfit as unfit:
            faults += unfit.args
    if faults:
        raise Unfit(*faults)
    return good


def _bounded(kind: type, bounds: Meta) -> str:
    limits = {"above": bounds.gt, "at least": bounds.ge, "below": bounds.lt, "at most": bounds.le}
    inside = " and ".join(f"{words} {limit:,.12g}" for words, limit in limits.items() if limit is not None)
    remedy = f"Write a {'whole number' if kind is int else 'number'}{', ' if inside else ''}{inside}."
    return f"{remedy} {bounds.extra['hint']}" if bounds.extra else remedy
