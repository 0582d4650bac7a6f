"""What is particular to the files of Open Source Risk Engine."""

import re
from collections.abc import Sequence

from varcore_storage.inputs.vocabulary import plain

UNUSED_COLUMNS = ["IsPar", "ShiftSize_1", "ShiftSize_2", "Base NPV"]
_KEY = re.compile(r"[A-Za-z]+/(?:[^/\\]|\\.)+/\d+(?=/|$)")


def is_sensitivity_header(header: Sequence[str]) -> bool:
    return header[0].startswith("#") and "factor1" in map(plain, header)


def factor_key(name: str) -> str:
    """Type/Name/Index, without the label that follows. Other names stay as they are."""
    match = _KEY.match(name)
    return match[0] if match else name
