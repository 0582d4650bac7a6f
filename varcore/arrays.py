"""Names for the kinds of array that the packages pass around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.signedinteger[Any]]
BoolArray = NDArray[np.bool_]
