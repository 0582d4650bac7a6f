"""What every layout of prices offers, and a place on disk for those that cannot be read by factor."""

import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.errors import InputError
from varcore_storage.inputs import limits
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.source import Source

_IN_MEMORY = 4_000_000  # cells


class PriceGrid(ABC):
    """Prices by date and factor."""

    source: Source
    description: str
    days: IntArray  # distinct and rising, since 1970
    factors: list[str]

    def __init__(self) -> None:
        self._faults: dict[int, tuple[int, str]] = {}
        self._lock = threading.Lock()
        self._span: tuple[int, int] | None = None

    def read(self, factors: slice, first: int, last: int) -> FloatArray:
        """(n_factors, n_days) for `days[first:last]`: NaN for no price, and infinity for a faulty one."""
        with self._lock:
            if self._span is None or first < self._span[0] or last > self._span[1]:
                if (last - first) * len(self.factors) > limits.PRICE_CELLS:
                    raise InputError(f"{self.source.name}: the window holds over {limits.PRICE_CELLS:,} prices.")
                self._prepare(first, last)
                self._span = first, last
        return self._read(factors, first, last)

    def fault(self, factor: int, day: int) -> str:
        """Why a factor has a faulty price."""
        return self._faults.get(factor, (0, f"{self.where(factor, day)}: the price is not a finite number."))[1]

    def where(self, factor: int, day: int) -> str:
        return f"{self.source.name}, {self.factors[factor]} on {iso(day)}"

    def _prepare(self, first: int, last: int) -> None:  # noqa: B027
        """Get ready to read these days."""

    @abstractmethod
    def _read(self, factors: slice, first: int, last: int) -> FloatArray: ...

    def _note_fault(self, factor: int, day: int, text: str) -> None:
        self._faults[factor] = max(self._faults.get(factor, (day, text)), (day, text))

    def _combined(self, old: FloatArray, new: FloatArray, factors: IntArray, days: IntArray) -> FloatArray:
        """Prices for days that may already have one."""
        rule = self.source.options.get("duplicates")
        if rule:
            return np.where(np.isnan(old) if rule == "first" else ~np.isnan(new), new, old)
        clash = np.isfinite(old) & np.isfinite(new) & (old != new)
        key = self.source.setting('duplicates = "last" or "first"')
        for at in np.flatnonzero(clash):
            text = f"there are two prices, {old[at]:.10g} and {new[at]:.10g}. Remove one, or set {key}."
            self._note_fault(int(factors[at]), int(days[at]), f"{self.where(factors[at], days[at])}: {text}")
        return np.where(clash, np.inf, np.fmax(old, new))


class Spill:
    """A days × factors matrix of NaN, in a temporary file if it is large. It is mapped only while in use."""

    def __init__(self, days: int, factors: int) -> None:
        self._shape = days, factors
        self._small = np.full(self._shape, np.nan) if days * factors <= _IN_MEMORY else None
        if self._small is None:
            self._file = tempfile.TemporaryFile(prefix="varcore-")  # noqa: SIM115
            self._lock = threading.Lock()
            blank = np.full(factors, np.nan).tobytes()
            for _ in range(days):
                self._file.write(blank)
            self._file.flush()

    def __del__(self) -> None:
        if self._small is None:
            self._file.close()

    @contextmanager
    def opened(self) -> Iterator[FloatArray]:
        if self._small is not None:
            yield self._small
        else:
            with self._lock:
                yield np.memmap(self._file, np.float64, "r+", shape=self._shape)

    def read(self, factors: slice, first: int, last: int) -> FloatArray:
        with self.opened() as matrix:
            return np.array(matrix[first:last, factors].T, order="C")
