"""`anomaly-gym fit`: f and g from a table of labelled rows."""

import json
import sys

from anomaly_cli import options
from anomaly_cli.flags import FitFlags
from anomaly_gym import fit
from anomaly_gym.support.files import check_distinct, check_writable


def run(flags: FitFlags) -> None:
    check_writable(flags.out)
    check_distinct(flags.file, flags.out, flags.plot)
    model = fit(
        flags.file,
        flags.value,
        flags.label,
        flags.normal,
        family=flags.family,
        bins=options.count(flags.bins),
        plot=flags.plot,
        progress=True,
        **options.hints_from(flags.table),
    )
    model.save(flags.out)
    f, g = model.f, model.g
    if flags.json:
        divergences = {"divergence_g_f": g.divergence(f), "divergence_f_g": f.divergence(g)}
        print(json.dumps(vars(model) | {"f": str(f), "g": str(g)} | divergences, indent=2))
    else:
        print(f"f: {f._brief()}, from {model.normal_rows:,} normal rows")
        print(f"g: {g._brief()}, from {model.target_rows:,} anomalous rows\n")
        print(f"D(g||f) = {g.divergence(f):.4g} nats: the mean evidence from probing a target")
        print(f"D(f||g) = {f.divergence(g):.4g} nats: that from probing a normal cell")
    print(f"Wrote {flags.out}" + (f" and {flags.plot}" if flags.plot else ""), file=sys.stderr)
