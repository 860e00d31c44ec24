"""A batch of episodes."""

from typing import Any

Episodes = Any
