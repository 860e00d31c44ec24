"""`python -m anomaly_cli`, for where the `anomaly-gym` command is not on the PATH."""

from anomaly_cli.main import main

main()
