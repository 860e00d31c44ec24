"""Short names for the types of arrays, and of the fields of records."""

from collections.abc import Callable
from typing import Annotated, Any, cast

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Indices = NDArray[np.uint32]  # Unsigned, which spares Numba's test for counting from the end.
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]
Observations = NDArray[np.float32]
Records = Any

Count = Annotated[int, np.uint32]

# In a rule, casts of an index: to spare that test, or to share the rule's version for an int.
unsigned = cast(Callable[[Any], int], np.uint32)
signed = cast(Callable[[Any], int], np.int64)
