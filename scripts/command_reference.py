"""python -m scripts.command_reference > docs/commands.md: every command and option, from their declarations."""

from collections import Counter
from collections.abc import Iterable, Iterator

import click

from fastscan.cli.app import app


def leaves(group: click.Group = app, path: str = "") -> Iterator[tuple[str, click.Command]]:
    for name, command in group.commands.items():
        yield from leaves(command, f"{path}{name} ") if isinstance(command, click.Group) else [(path + name, command)]


def _rows(command: click.Command) -> list[str]:
    options = (parameter for parameter in command.params if isinstance(parameter, click.Option))
    typed = {" ".join([", ".join(o.opts), *([] if o.is_flag else [str(o.metavar)])]): str(o.help) for o in options}
    texts = {flags: " ".join(text.removesuffix("[required]").split()) for flags, text in typed.items()}
    return [f"| `{flags.replace('|', ' / ')}` | {text} |" for flags, text in texts.items()]


def _table(rows: Iterable[str]) -> list[str]:
    rows = list(rows)
    return ["", "| option | |", "|---|---|", *rows] if rows else []


def page() -> str:
    commands = dict(leaves())
    families = Counter(row for _, row in {(name.split()[0], row) for name in commands for row in _rows(commands[name])})
    shared = dict.fromkeys(row for command in commands.values() for row in _rows(command) if families[row] > 2)
    lines = ["# Commands", "", "`fastscan COMMAND --help` lists all of one command's options. Scans need `--out`."]
    for name, command in commands.items():
        arguments = [str(p.metavar) for p in command.params if isinstance(p, click.Argument)]
        required = [f"{p.opts[0]} {p.metavar}" for p in command.params if p.required and isinstance(p, click.Option)]
        lines += ["", f"## {name}", "", f"`fastscan {' '.join([name, *arguments, *required])}`", "", str(command.help)]
        lines += _table(row for row in _rows(command) if row not in shared)
        if flags := [f"`{row.split('`')[1].split()[0].rstrip(',')}`" for row in _rows(command) if row in shared]:
            lines += ["", f"[Shared](#shared-options): {', '.join(flags)}."]
    return "\n".join([*lines, "", "## Shared options", *_table(shared)]) + "\n"


if __name__ == "__main__":
    print(page(), end="")
