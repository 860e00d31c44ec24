"""`anomaly-gym fit`."""

import json as json_text
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from anomaly_cli import options


@options.with_table_flags
def fit(
    context: Context,
    file: Annotated[Path, Argument(help="A table with a row for each labelled measurement.")],
    value: Annotated[str, Option(metavar="COLUMN", help="The column of the measurements.")],
    label: Annotated[str, Option(metavar="COLUMN", help="The column of their labels.")],
    normal: Annotated[
        list[str],
        Option(
            metavar="LABEL", help='The label of normal rows. Repeat it for several; "" is a blank.'
        ),
    ],
    out: Annotated[Path, Option(metavar="MODEL", help="The model's file.")] = Path("model.json"),
    family: Annotated[
        options.Text,
        Option(
            metavar="NAME",
            help="bins, categories, normal, exponential, gamma, lognormal, poisson or bernoulli.  "
            "[default: bins for numbers, categories for text]",
        ),
    ] = None,
    bins: Annotated[
        options.Text, Option(metavar="N", help="The most bins.  [default: 16; fewer for few rows]")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw the fit: .png, .pdf, .svg or .jpg.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Fit f to a file's normal rows and g to all others. --model then stands for both."""
    import anomaly_gym
    from anomaly_gym.support.files import check_distinct, check_writable

    check_writable(out)
    check_distinct(file, out, plot)
    model = anomaly_gym.fit(
        file,
        value,
        label,
        normal,
        family=family,
        bins=options.count(bins),
        plot=plot,
        progress=True,
        **options.hints_from(context.params),
    )
    model.save(out)
    f, g = model.f, model.g
    if json:
        divergences = {"divergence_g_f": g.divergence(f), "divergence_f_g": f.divergence(g)}
        print(json_text.dumps(vars(model) | {"f": str(f), "g": str(g)} | divergences, indent=2))
    else:
        print(f"f: {f._brief()}, from {model.normal_rows:,} normal rows")
        print(f"g: {g._brief()}, from {model.target_rows:,} anomalous rows\n")
        print(f"D(g||f) = {g.divergence(f):.4g} nats: the mean evidence from probing a target")
        print(f"D(f||g) = {f.divergence(g):.4g} nats: that from probing a normal cell")
    print(f"Wrote {out}" + (f" and {plot}" if plot else ""), file=sys.stderr)
