"""Bytes: run files, input readers, the store and examples."""

from typing import Any

Json = dict[str, Any]
