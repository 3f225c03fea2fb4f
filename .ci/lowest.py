"""Print pip constraints that hold every direct dependency at its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        name, _, bound = requirement.partition(">=")
        if not name.startswith(project["name"]):
            assert bound, f"{requirement} has no lower bound"
            print(f"{name.partition('[')[0]}=={bound}")
