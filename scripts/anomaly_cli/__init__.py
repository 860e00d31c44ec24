"""The `anomaly-gym` command.

`flags` declares every command without importing the library, so that `--help` is instant. `main`
then loads only the module in `commands` that was asked for.
"""
