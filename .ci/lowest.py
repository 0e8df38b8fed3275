"""Prints pip constraints that hold each requirement at the lowest version allowed."""

import re
from pathlib import Path

# These only run the tests, so a user's versions of them do not matter.
TOOLS = ("onnxruntime", "playwright", "pytest", "pytest-xdist")

project = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
for name, version in sorted(set(re.findall(r'"([\w-]+)(?:\[\w+\])?>=([\d.]+)', project))):
    if name not in (*TOOLS, "hatchling"):
        print(f"{name}=={version}")
# The lowest SMT cannot be imported with a newer one.
print("jenn<2")
