"""python -m scripts.command_reference > docs/commands.md: every option once, from its declaration."""

from collections.abc import Iterator

import click

from fastscan.cli.app import app


def leaves(group: click.Group = app, path: str = "") -> Iterator[tuple[str, click.Command]]:
    for name, command in group.commands.items():
        yield from leaves(command, f"{path}{name} ") if isinstance(command, click.Group) else [(path + name, command)]


def page() -> str:
    usages = []
    homes: dict[str, list[str]] = {}
    for name, command in leaves():
        required = [
            f"{p.opts[0]} {p.metavar}" if isinstance(p, click.Option) else str(p.metavar)
            for p in command.params
            if p.required
        ]
        usages.append(f"| `{' '.join([name, *required])}` | {command.help} |")
        for option in (parameter for parameter in command.params if isinstance(parameter, click.Option)):
            typed = " ".join([", ".join(option.opts), *([] if option.is_flag else [str(option.metavar)])])
            homes.setdefault(f"| `{typed.replace('|', ' / ')}` | {' '.join(str(option.help).split())} |", []).append(
                name
            )
    sections: dict[str, list[str]] = {}
    for row, names in homes.items():
        sections.setdefault(", ".join(f"`{name}`" for name in names), []).append(row)
    lines = [
        "# Commands",
        "",
        "`fastscan COMMAND --help` lists one command's options. Scans need `--out`.",
        "",
        "| command | |",
        "|---|---|",
        *usages,
    ]
    lines += ["", "## Options"]
    for heading, rows in sections.items():
        lines += ["", f"For {heading}:", "", "| option | |", "|---|---|", *rows]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
