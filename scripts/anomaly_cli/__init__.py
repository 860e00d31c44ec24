"""The `anomaly-gym` command.

Modules that declare options import the library inside their functions, so that `--help` is instant.
"""
