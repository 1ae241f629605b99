"""Makes a method's `replicate` function, whose model is by default that of the run it replicates."""

import functools
import os
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from fastscan.engine.entry import command
from fastscan.engine.options import ReplicationOptions
from fastscan.engine.replication import Retester, replicated
from fastscan.engine.result import Findings, Result, load_result
from fastscan.engine.run import Run
from fastscan.errors import InputError
from fastscan.messages import log
from fastscan.options import defaults, flag

Fields = ParamSpec("Fields")
Group = TypeVar("Group", bound=ReplicationOptions)


def replicate_command(
    method: str, group: Callable[Fields, Group], retester: Retester, model: Mapping[str, str | None]
) -> Callable[Fields, Result]:
    """`model` has the options to take from the first run. One that describes another's column names that other, and is
    not taken if that one is given."""

    def replicate(options: Group, run: Run) -> Findings:
        """Test the hits of a finished run in other samples: one-sided, and corrected for the hits tested."""
        with run.timed("read"):
            first = _first_run(method, options.folder)
        recorded = run.recorded_options()
        same = [name for name, value in _model_of(first, group, model).items() if recorded[name] == value]
        log.info(f"As in the first run: {', '.join(map(flag, same)) or 'the default model'}.")
        with run.timed("scan"):
            return replicated(retester, options, run, first)

    replicate.__module__, replicate.__qualname__ = f"fastscan.{method}.replication", "replicate"
    plain = command(f"{method} replicate", group)(replicate)

    @functools.wraps(plain)
    def with_model(*arguments: Fields.args, **keywords: Fields.kwargs) -> Result:
        folder: Any = arguments[0] if arguments else keywords.get("folder")
        if not isinstance(folder := getattr(folder, "out", folder), str | os.PathLike):
            return plain(*arguments, **keywords)  # which says what is wrong
        if keywords.get("out") is not None and os.path.realpath(str(keywords["out"])) == os.path.realpath(folder):
            raise InputError(f"--out {folder} is the run to replicate, which would be lost. Give another folder.")
        given = {name for name, value in keywords.items() if value is not None}
        found = {} if keywords.get("own_model") else _model_of(_first_run(method, folder), group, model)
        for name in (name for name in found if given.isdisjoint((name, model[name]))):
            if found[name] == "(in memory)":
                raise InputError(f"The first run had its {flag(name)} in memory. Give it again.")
            keywords[name] = found[name]
        return plain(*arguments, **keywords)

    return with_model


def _first_run(method: str, folder: Any) -> Result:
    first = load_result(folder)
    own, kind = first.record["command"].split()
    if own != method:
        raise InputError(f"{folder} holds a run of {own}. Give it to `fastscan {own} replicate`.")
    if kind == "replicate":
        raise InputError(f"{folder} is a replication itself. Give the run that it replicated.")
    return first


def _model_of(first: Result, group: Any, model: Mapping[str, str | None]) -> dict[str, Any]:
    preset, options = defaults(group), first.record["options"]
    return {name: options[name] for name in model if options.get(name) not in (None, [], preset[name])}
