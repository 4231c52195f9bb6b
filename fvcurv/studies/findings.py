"""What an experiment found: printed, and on request written into the manual.

A page has a pair of comments round each of its tables, which name the script and the table:

    <!-- fpc: table-1 -->
    ...
    <!-- end -->
"""

import argparse
import re
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from fvcurv.studies.script import ROOT, Parser, save, say, table

_CLAIMS = "In the paper", "Theirs", "Ours", "Verdict"


class Experiment(Parser):
    """A parser that also has ``--docs``."""

    def __init__(self, description: str | None) -> None:
        super().__init__(description)
        self.add_argument("--docs", type=Path, help="the manual's folder, to rewrite its tables")


def verdict(cases: Iterable[object], sizes: Iterable[object] | None = None) -> str:
    """Whether a paper's claim holds, and if only sometimes, in how many cases.

    Args:
        cases: true for each case in which the effect has the claimed direction.
        sizes: if the paper says how large the effect is, true for each case in which it is at
            least the smallest that the paper reports.

    Example:
        >>> from fvcurv.studies.findings import verdict
        >>> verdict([True, False]), verdict([True, True], sizes=[False, False])
        ('Holds in 1 of 2', 'The direction holds, but not the size')
    """
    outcomes = [bool(case) for case in cases]
    if not any(outcomes):
        return "Not here"
    count, total = sum(outcomes), len(outcomes)
    how_often = "" if count == total else f" in {count} of {total}"
    if sizes is None or (large := sum(map(bool, sizes))) >= count:
        return f"Holds{how_often}"
    size = f"and the size in {large} of {total}" if large else "but not the size"
    return f"The direction holds{how_often}, {size}"


def spread(values: Iterable[float], digits: int = 1) -> str:
    """From the least to the greatest."""
    ends = [f"{value:.{digits}f}" for value in sorted(values)]
    return ends[0] if ends[0] == ends[-1] else f"{ends[0]} to {ends[-1]}"


class Findings:
    """Call ``close`` at the end of the script."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._script, self._arguments = Path(sys.argv[0]).stem, arguments
        self._tables: dict[str, str] = {}
        self._claims: list[Sequence[str]] = []

    def table(self, name: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        self._tables[name] = table(header, rows)
        say(self._tables[name], "\n")

    def claim(self, where: str, theirs: str, ours: str, judgement: str) -> None:
        """A row of the script's table "claims"."""
        self._claims.append((where, theirs, ours, judgement))

    def figure(self, canvas: Any) -> None:
        if ROOT:
            save(canvas, self._arguments.output / f"{self._script}.png")

    def close(self) -> None:
        if self._claims:
            self.table("claims", _CLAIMS, self._claims)
        if not ROOT or (docs := self._arguments.docs) is None:
            return
        rewrite(docs, self._script, self._tables)
        if (picture := self._arguments.output / f"{self._script}.png").exists():
            shutil.copy(picture, docs / "figures")


def rewrite(docs: Path, script: str, tables: dict[str, str]) -> None:
    """Put each table between its comments. If one has no place, no page is changed."""
    pages = {path: path.read_text() for path in docs.glob("*.md")}
    changed = set()
    for name, text in tables.items():
        block = re.compile(rf"(?<=<!-- {script}: {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        found = [(path, match) for path in pages if (match := block.search(pages[path]))]
        if not found:
            raise SystemExit(f"no page in {docs} has <!-- {script}: {name} -->")
        path, match = found[0]
        unpadded = re.sub(r"-{4,}", "---", re.sub(r" {2,}", " ", text))
        pages[path] = f"{pages[path][: match.start()]}\n{unpadded}\n\n{pages[path][match.end() :]}"
        changed.add(path)
    for path in changed:
        path.write_text(pages[path])
