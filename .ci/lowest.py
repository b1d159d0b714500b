"""Prints the lowest declared version of each library that the tests use, as constraints for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
used = ["test", *re.findall(r"\w+", extras["test"][0].removeprefix("ckopt"))]
for requirement in [*project["dependencies"], *(entry for extra in used for entry in extras[extra])]:
    if match := re.fullmatch(r"([\w-]+)(?:\[\w+\])?>=(.+)", requirement):
        print(f"{match[1]}=={match[2]}")
