"""How a task is scored."""

from typing import Any

Scoring = Any
