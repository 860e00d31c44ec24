"""Checks that each dependency is installed at the lower end of its declared range."""

import importlib.metadata

from packaging.requirements import Requirement
from packaging.version import Version

for requirement in map(Requirement, importlib.metadata.requires("anomaly-gym")):
    for bound in requirement.specifier:
        if bound.operator == ">=":
            installed = Version(importlib.metadata.version(requirement.name))
            assert installed == Version(bound.version), f"{requirement} gave {installed}"
print("Every dependency is at its lower bound.")
