"""The `fastscan` command. It imports no numerical library until a command runs."""

from fastscan.cli.app import main

__all__ = ["main"]
