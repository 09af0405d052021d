"""Run the benchmarks behind the manual's tables, and write what they print in the tables' place.

A comment before each table holds its command, as in `<!-- renew: stages value --reps 50 -->`.
With `renew 2:` the table is the second that the command prints. A command runs once, however
many tables it serves.
"""

from __future__ import annotations

import argparse
import re
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from benchmarks.common import UNAVAILABLE

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "docs" / "benchmarks"
MARKED = re.compile(
    r"^<!-- renew(?: (?P<number>\d+))?: (?P<command>.+) -->\n+(?P<table>(?:\|.*\n)+)", re.MULTILINE
)
_WRITING = threading.Lock()


@dataclass(frozen=True)
class Table:
    page: Path
    command: str
    number: int

    @classmethod
    def of(cls, page: Path, found: re.Match[str]) -> Table:
        return cls(page, found["command"], int(found["number"] or 1))

    def is_named(self, name: str) -> bool:
        """By its page's file name, or by the first words of its command."""
        return Path(name).name == self.page.name or f"{self.command} ".startswith(f"{name} ")

    def write(self, table: str) -> None:
        def renewed(found: re.Match[str]) -> str:
            if Table.of(self.page, found) != self:
                return found[0]
            return found[0].removesuffix(found["table"]) + table

        with _WRITING:
            text = MARKED.sub(renewed, self.page.read_text(encoding="utf-8"))
            self.page.write_text(text, encoding="utf-8")


def tables(folder: Path = PAGES) -> list[Table]:
    return [
        Table.of(page, found)
        for page in sorted(folder.glob("*.md"))
        for found in MARKED.finditer(page.read_text(encoding="utf-8"))
    ]


def _finished(lines: Iterable[str]) -> Iterator[str]:
    """The tables of an output. One that no line follows was cut short, and is left out."""
    table = ""
    for is_table, group in groupby(lines, lambda line: line.startswith("|")):
        if is_table:
            table = "".join(group)
            continue
        if table:
            yield table
        # The pages quote some of these figures in sentences, which are for a person to rewrite.
        for line in group:
            if line.strip() and not line.startswith("## "):
                print(f"    {line}", end="", flush=True)


def renew(program: Sequence[str], wanted: Sequence[Table]) -> str:
    """Write each table as the program ends it, and say how that went."""
    left = set(wanted)
    with subprocess.Popen(program, cwd=ROOT, stdout=subprocess.PIPE, encoding="utf-8") as process:
        for number, text in enumerate(_finished(process.stdout), 1):
            for table in [one for one in left if one.number == number]:
                table.write(text)
                left.remove(table)
    if process.returncode == UNAVAILABLE:
        return "skipped"
    return "failed" if process.returncode or left else "renewed"


def _chosen(parser: argparse.ArgumentParser, names: Sequence[str]) -> dict[str, list[Table]]:
    """The tables of each command, in the order of the names."""
    every, commands = tables(), []
    for name in names:
        named = [one.command for one in every if one.is_named(name)]
        if not named:
            parser.error(f"No page or command is named {name!r}. --list shows them.")
        commands += named
    commands = commands or [one.command for one in every]
    return {command: [one for one in every if one.command == command] for command in commands}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="such as speed.md, stages or 'stages value'")
    parser.add_argument("--list", action="store_true", help="print the commands, and run none")
    parser.add_argument("--jobs", type=int, default=1, help="benchmarks to run at a time")
    parser.add_argument("--data", type=Path, help="the folder of public studies")
    arguments = parser.parse_args()
    commands = _chosen(parser, arguments.names)
    data = ["--data", str(arguments.data.resolve())] if arguments.data else []

    def run(command: str) -> str:
        name, *rest = shlex.split(command)
        start = time.perf_counter()
        end = renew([sys.executable, "-m", f"benchmarks.{name}", *rest, *data], commands[command])
        print(f"{end} after {time.perf_counter() - start:.0f} s: {command}", flush=True)
        return end

    if arguments.list:
        for command, served in commands.items():
            print(f"{served[0].page.name}: {command}")
        return
    with ThreadPoolExecutor(arguments.jobs) as pool:
        sys.exit("failed" in list(pool.map(run, commands)))


if __name__ == "__main__":
    main()
