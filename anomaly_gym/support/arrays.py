"""Short names for the types of arrays, and of the fields of records."""

import functools
import typing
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


def records(fields: type, *shape: int, align: bool = True, **dtypes: Any) -> Any:
    """An array of zeros with a field for each annotation of the class, which `dtypes` override.

    A rule sees an entry as an instance. NumPy takes a whole field, as `array["name"]`.
    """
    return np.zeros(shape, _record_type(fields, align, **dtypes))


@functools.cache
def _record_type(fields: type, align: bool, **dtypes: Any) -> np.dtype[Any]:
    hints = typing.get_type_hints(fields, include_extras=True).items()
    kinds = [
        (name, dtypes.get(name, getattr(kind, "__metadata__", [kind])[0])) for name, kind in hints
    ]
    assert not any(hasattr(np.record, name) for name, _ in kinds), "NumPy would hide a field"
    return np.dtype((np.record, np.dtype(kinds, align=align)))
