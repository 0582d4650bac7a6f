"""Prints constraints that hold each dependency at the lower bound which pyproject.toml declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["examples"], *extras["plot"]]:
    print("==".join(re.match(r"(.+?)>=([^,]+)", requirement).groups()))
