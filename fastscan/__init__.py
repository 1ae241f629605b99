"""Exhaustive genome-scale statistical scans. The public names are those in each package's `__all__`."""

from typing import TYPE_CHECKING

from fastscan._lazy import lazy_names
from fastscan._version import __version__
from fastscan.errors import InputError, RunError

if TYPE_CHECKING:
    from fastscan import coexpression, exclusivity, subtypes, survival
    from fastscan.engine.result import Result, load_result
    from fastscan.engine.simulation import Simulation
    from fastscan.tools.conversion import convert
    from fastscan.tools.demonstration import demo
    from fastscan.tools.inspection import inspect
    from fastscan.tools.merging import merge
    from fastscan.tools.reporting import write_report

__all__ = [
    "InputError",
    "Result",
    "RunError",
    "Simulation",
    "__version__",
    "coexpression",
    "convert",
    "demo",
    "exclusivity",
    "inspect",
    "load_result",
    "merge",
    "subtypes",
    "survival",
    "write_report",
]
__getattr__, __dir__ = lazy_names(
    __name__,
    {
        **dict.fromkeys(("coexpression", "exclusivity", "subtypes", "survival"), ""),
        "Result": "engine.result",
        "load_result": "engine.result",
        "Simulation": "engine.simulation",
        "convert": "tools.conversion",
        "demo": "tools.demonstration",
        "inspect": "tools.inspection",
        "merge": "tools.merging",
        "write_report": "tools.reporting",
    },
)
