"""Optional dependencies, with an error that says what to install."""

from collections.abc import Iterator
from contextlib import contextmanager


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Surround the imports that this extra provides."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"this needs {error.name}, from the {extra} extra. "
            f'In a clone of anomaly-gym, run: pip install ".[{extra}]"'
        ) from None
