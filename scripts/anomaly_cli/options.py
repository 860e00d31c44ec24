"""The flags that subcommands share, and the reading of their text.

A flag that is left out takes the library's default, and the library checks every value.
"""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

if TYPE_CHECKING:
    from anomaly_gym import Problem

Text = str | None

NumCells = Annotated[
    Text, Option("--num-cells", "-M", metavar="N", help="Cells, from 2 to 100000.  [default: 5]")
]
NumProbes = Annotated[
    Text, Option("--num-probes", "-K", metavar="N", help="Cells measured per step.  [default: 1]")
]
NumTargets = Annotated[
    Text,
    Option(
        "--num-targets",
        "-L",
        metavar="N",
        help="Anomalous cells; a range such as 1-3 if unknown.  [default: 1]",
    ),
]
Cost = Annotated[
    Text,
    Option("--cost", "-c", metavar="C", help="Cost of a step; an error costs 1.  [default: 1e-3]"),
]
NormalLaw = Annotated[
    Text,
    Option(
        "--f",
        metavar="LAW",
        help="Measurements of a normal cell: exponential(rate), normal(mean, std), bernoulli(p), "
        "poisson(mean), categorical(p0, p1, ...), or SciPy's as in scipy.gamma(2, scale=3). "
        "Put it in quotes.  [default: exponential(0.5)]",
    ),
]
TargetLaw = Annotated[
    Text,
    Option("--g", metavar="LAW", help="Measurements of a target.  [default: exponential(10)]"),
]
Model = Annotated[
    Text, Option("--model", metavar="MODEL", help="A file from `fit`, in place of --f and --g.")
]
Prior = Annotated[
    Text,
    Option("--prior", metavar="W,W,...", help="A positive weight per cell.  [default: uniform]"),
]
MaxSteps = Annotated[
    Text,
    Option(
        "--max-steps",
        metavar="N",
        help="Actions per episode.  [default: more than the paper's policies need]",
    ),
]
Seed = Annotated[str, Option("--seed", metavar="N", help="The same seed gives the same figures.")]
Workers = Annotated[
    Text, Option("--workers", metavar="N", help="Threads.  [default: one for each core]")
]
Decimal = Annotated[
    Text, Option("--decimal", metavar="MARK", help="point or comma.  [default: as the file shows]")
]
Encoding = Annotated[
    Text, Option("--encoding", metavar="NAME", help="Such as cp1250.  [default: as the file shows]")
]
Json = Annotated[bool, Option("--json", help="Print only JSON on standard output.")]


def number(text: str | None) -> Any:
    """The number that the text spells, as in 7 or 1e6; else the text, for the library to refuse."""
    for kind in (int, float):
        try:
            return None if text is None else kind(text)
        except ValueError:
            continue
    return text


def count(text: str | None) -> Any:
    """The same, but a whole number always becomes an int."""
    value = number(text)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def items(text: str) -> list[str]:
    """The entries of a list written with commas or spaces, in brackets or not."""
    text = text.strip()
    return re.findall(r"[^\s,]+", text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text)


def problem_from(context: Context, base: "Problem | None" = None) -> "Problem":
    """The problem that a command's flags describe. Those left out keep the values of `base`."""
    from anomaly_gym.problem import KEYWORDS, as_problem

    flags = {name: context.params[name] for name in KEYWORDS}
    readers: dict[str, Callable[[str], Any]] = {
        "num_targets": _count_or_range,
        "prior": _numbers,
        "f": str,
        "g": str,
        "model": str,
    }
    keywords: dict[str, Any] = {
        name: readers.get(name, number)(text) for name, text in flags.items() if text is not None
    }
    return as_problem(base, keywords)


def _count_or_range(text: str) -> Any:
    ends = re.fullmatch(r"[\s\[]*(\d+)\s*[-,]\s*(\d+)[\s\]]*", text)
    return [number(end) for end in ends.groups()] if ends else number(text)


def _numbers(text: str) -> Any:
    return None if text.strip().lower() == "uniform" else [number(item) for item in items(text)]
