"""Options as the command line that would give them."""

import os
import shlex
from collections.abc import Mapping
from typing import Any

from fastscan.options import Options, Spec, defaults, flag, specs


def command_line(command: str, options: Options, changes: Mapping[str, Any]) -> str:
    """The options that decide a result and are not at their defaults, with `changes`. Data in memory show as FILE."""
    preset, arguments, flags = defaults(type(options)), list[str](), list[str]()
    for name, spec in specs(type(options)).items():
        value = changes.get(name, getattr(options, name))
        words = _words(spec, value)
        if name not in changes and (not spec.decisive or (name in preset and words == _words(spec, preset[name]))):
            continue
        if spec.argument:
            arguments += words
        elif spec.kind == "flag":
            flags += [flag(name)] * value
        else:
            flags += [word for own in words for word in (flag(name), own)]
    return shlex.join(["fastscan", *command.split(), *arguments, *flags])


def _words(spec: Spec, value: Any) -> list[str]:
    if value is None:
        return []
    values = list(value) if spec.kind in ("files", "words", "names") and isinstance(value, list | tuple) else [value]
    if spec.kind in ("file", "files"):
        return [os.fspath(own) if isinstance(own, str | os.PathLike) else "FILE" for own in values]
    return [",".join(values)] if spec.kind == "names" and values else list(map(str, values))
