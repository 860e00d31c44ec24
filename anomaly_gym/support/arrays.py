"""Short names for the types of arrays, and of the fields of records."""

from typing import Annotated, Any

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
