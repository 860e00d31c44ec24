"""Saving Matplotlib figures."""

from pathlib import Path
from typing import TYPE_CHECKING

from anomaly_gym.support.checks import unknown_name
from anomaly_gym.support.files import check_writable, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENDINGS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_plot_path(path: Path) -> None:
    """Refuse a path that `save_figure` could not write."""
    if path.suffix.lower() not in _ENDINGS:
        raise unknown_name("ending for a plot file", path.suffix, _ENDINGS)
    check_writable(path)


def save_figure(figure: "Figure", path: Path) -> None:
    import matplotlib

    check_writable(path)
    # Journals refuse the Type 3 fonts that Matplotlib embeds by default.
    with matplotlib.rc_context({"pdf.fonttype": 42}), write_atomically(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
