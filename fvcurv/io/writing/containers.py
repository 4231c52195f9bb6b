"""Where an array goes in a *container*, a file that can hold several: HDF5, NPZ or MATLAB.

The output is a copy of one file, its *base*, with the array put in. The base is normally the
source, so that the source's other members are kept. If the target exists and has members that would
be lost that way, the target is the base instead. A target that holds only one earlier output is
replaced whole, whatever the name of its array.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from fvcurv.errors import InputError, warn
from fvcurv.io.picture import Picture
from fvcurv.io.writing.source import source_of

DEFAULT_NAME = "data"
Members = Mapping[str, Callable[[], object]]
"""For each member, a function that returns a digest of it. Equal members have equal digests."""


class Contents(NamedTuple):
    has_array: bool
    others: Members


class Destination(NamedTuple):
    base: Path | None
    name: str


def destination_in(
    path: Path,
    like: Picture,
    overwrite: bool,
    *,
    key: str,
    contents: Callable[[Path, str], Contents | None],
    named_by: tuple[str, ...] = (),
) -> Destination:
    """The ``destination`` of the format ``key``.

    ``contents(file, name)`` lists a file's members, or gives None for a file of another format. The
    array keeps its name if it was read from this format, or from one in ``named_by``.
    """
    source = source_of(like, key)
    name = (like.format in (key, *named_by) and like.extras.get("name")) or DEFAULT_NAME
    is_the_source = source and path.is_file() and path.samefile(source)
    if not path.is_file() or is_the_source or contents(path, DEFAULT_NAME) == (True, {}):
        return Destination(source, name)
    there, brought = contents(path, name), source and contents(source, name)
    coming = brought.others if brought else {}
    if there is None or all(
        member in coming and summary() == coming[member]()
        for member, summary in there.others.items()
    ):
        return Destination(source, name)
    allow_joining(path, name, list(there.others), there.has_array and not (source or overwrite))
    if coming:
        warn(f"{path.name} gets none of the other members of {like.files[0].name}")
    return Destination(path.resolve(), name)


def allow_joining(path: Path, name: str, others: list[str], would_replace: bool) -> None:
    """Warn that the result joins other members; refuse if it ``would_replace`` one unasked."""
    if would_replace:
        raise InputError(
            f"it has other members, and already an array {name!r}; --overwrite (overwrite=True)"
            " allows the result to replace that one"
        )
    listed = ", ".join(others[:5]) + ", ..." * (len(others) > 5)
    warn(f"{path.name} keeps its other members ({listed}), and the result is its array {name!r}")
