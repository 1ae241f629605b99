"""Prints pip constraints that hold each dependency and optional reader at the lowest version allowed."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = (group for name, group in project["optional-dependencies"].items() if name not in ("all", "test", "lint"))
    for requirement in (*project["dependencies"], *(entry for group in extras for entry in group)):
        name, floor = requirement.split(">=")
        print(f"{name.partition('[')[0]}=={floor}")
