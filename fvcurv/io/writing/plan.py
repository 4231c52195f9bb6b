"""Check a command's outputs against its inputs and against each other, and write them."""

import filecmp
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fvcurv.errors import InputError, warn
from fvcurv.io import formats, sidecars
from fvcurv.io.blame import blaming
from fvcurv.io.parts.placeholder import with_values
from fvcurv.io.parts.tiles import tiles
from fvcurv.io.picture import Picture
from fvcurv.io.writing import atomic
from fvcurv.io.writing.losses import name_losses

_Identity = tuple[int, int] | Path


def _identity(path: Path) -> _Identity | None:
    """A key that is equal for all paths to one file, links too. None if there is no such file."""
    with suppress(OSError):
        status = path.stat()
        # Some network drives on Windows give every file the number 0.
        return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
    return None


def _parts_of(path: Path) -> list[Path]:
    """The other files that reading a path would open. A folder among them is read whole."""
    with suppress(Exception):  # a bad file gets its message when it is read
        return list(formats.for_reading(path).ask("inputs", path, default=[]))
    return []


def _is_part_of(file: Path, whole: Path) -> bool:
    return file.exists() and _identity(file) in map(_identity, _parts_of(whole))


@dataclass(frozen=True, kw_only=True)
class Output:
    """One target, and the ``files`` that writing it makes. They all lie in or below ``home``."""

    path: Path
    row: formats.Format
    like: Picture
    home: Path
    files: list[Path]
    sidecars: dict[Path, Path]
    """From each new sidecar to the one that it is a copy of."""


class Plan:
    """The files of one command. Only the rank that writes uses it.

    ``inputs`` are all the paths that the command reads. With ``overwrite``, a target may be its own
    source. Each output is moved into place once it is written; after ``hold``, only by ``commit``.
    """

    def __init__(self, inputs: Sequence[Path] = (), overwrite: bool = False) -> None:
        self._inputs, self._overwrite, self._held = list(inputs), overwrite, False
        self._replacement = atomic.Replacement()
        self._written: set[Path] = set()
        self._reserved: set[Path] = set()
        # By identity, the numbers of the inputs that read a file, that read all of a folder, and
        # that read something below a folder.
        self._read: dict[_Identity | None, set[int]] = {}
        self._read_whole: dict[_Identity | None, set[int]] = {}
        self._above_a_read: dict[_Identity | None, set[int]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._replacement.discard()

    def find_inputs(self) -> None:
        """Find all the files that reading the inputs will open."""
        for number, path in enumerate(self._inputs):
            parts = _parts_of(path)
            for file in filter(Path.exists, [path, *parts, *sidecars.sidecars_of(path)]):
                self._read.setdefault(_identity(file), set()).add(number)
            for folder in filter(Path.is_dir, parts):
                self._read_whole.setdefault(_identity(folder), set()).add(number)
            for folder in {above for file in [path, *parts] for above in file.resolve().parents}:
                self._above_a_read.setdefault(_identity(folder), set()).add(number)

    def reserve(self, path: Path) -> None:
        """Check a file that is written last, such as a report, and keep its name free."""
        atomic.check_writable(path)
        if path.name in formats.ZARR_FILES and formats.is_zarr(path.parent):
            raise InputError(f"{path} is a part of a Zarr store; give the output another name")
        self._check(path, may_replace=None)
        self._reserved.add(path.resolve())

    def output(self, target: Path, like: Picture, source: Path | None = None) -> Output:
        """Check every file that a target will make. ``source`` is the input that it comes from."""
        atomic.check_writable(target, may_be_folder=True)
        own = None if source is None else self._inputs.index(source)
        if target.is_file():
            self._check(target, may_replace=own)
        many = formats.is_set(target)
        home = formats.folder_of_set(target) if many else target.parent
        with blaming("write", target):
            row = formats.for_writing(target, like.format)
        if not row.in_frames:  # such a format may choose its type by the source's values
            like = replace(like, data=with_values(like.data))
        with blaming("write", target):
            row.storage(target, like)
            if found := row.ask("destination", target, like, self._overwrite, default=None):
                like = replace(like, extras=like.extras | {"destination": found})
                home = getattr(found, "home", home)
            files = row.ask("outputs", target, like, default=row.files(target)[::-1])

        for file in files:
            if many or row.is_folder or file == target or _is_part_of(file, target):
                self._check(file, may_replace=own)
            else:
                self._check_companion(file, target)
            atomic.check_replaceable(file, may_be_folder=row.is_folder)
        # DICOM may reverse the slices, and a Zarr store must not get other files.
        alone = not many and home.resolve() == target.parent.resolve()
        can_follow = alone and formats.by_suffix(target) is row and row.key != "dicom"
        copies = self._sidecar_copies(target, like, can_follow and "shape" not in like.changed)
        self._written |= {file.resolve() for file in [*files, *copies]}
        if many and row.key == "slices" and home.is_dir():
            _warn_of_stale_slices(target, files)
        return Output(path=target, row=row, like=like, home=home, files=files, sidecars=copies)

    def _check(self, file: Path, may_replace: int | None) -> None:
        """Refuse a file that is another output or an input, or that is nested with an input.

        ``may_replace`` is the number of the one input that ``overwrite`` allows it to replace.
        """
        place = file.resolve()
        last = {one for one in self._reserved if one.is_relative_to(place)}
        self._reserved -= last  # a reserved file that clashes with an output is never written
        if last or place in self._written:
            raise InputError(f"{file} is named for two different outputs")
        if not (identity := _identity(file)) and not self._read_whole:
            return
        around = [self._read_whole.get(_identity(folder)) for folder in place.parents]
        inside = self._above_a_read.get(identity) if identity else None
        same = self._read.get(identity, set()) if identity else set()
        if nested := set().union(*filter(None, [*around, inside])) - same:
            other = self._inputs[min(nested)]
            raise InputError(f"{file} and the input {other} lie one inside the other")
        if foreign := same - {may_replace}:
            other = self._inputs[min(foreign)]
            whose = "" if _identity(other) == identity else f": a file of {other}"
            raise InputError(f"{file} is the input{whose}; give the output another name")
        if same and not self._overwrite:
            raise InputError(f"{file} is the input; --overwrite (overwrite=True) allows that")

    def _check_companion(self, file: Path, target: Path) -> None:
        """The user did not name a companion, such as a .mhd's .raw, so it may replace no file."""
        self._check(file, may_replace=None)
        if file.exists():
            raise InputError(
                f"{target.name} needs the name {file.name}, which another file has; move that away,"
                " or give the output another name"
            )

    def _sidecar_copies(self, target: Path, like: Picture, can_follow: bool) -> dict[Path, Path]:
        """The sidecars to copy, by their new paths. Any that cannot be copied gets a warning."""
        copies, left = {}, []
        for sidecar in filter(Path.is_file, like.sidecars):
            copy = sidecars.beside(target, sidecar.suffix) if can_follow else None
            if copy and copy.is_file() and filecmp.cmp(copy, sidecar, shallow=False):
                continue
            taken = copy and copy.resolve() in self._written | self._reserved
            if copy and not taken and (not copy.exists() or self._is_stale(copy, target)):
                copies[copy] = sidecar
            else:
                left.append(sidecar.name + (f" (there is another {copy.name})" if copy else ""))
        if left:
            warn(f"{target.name} is not followed by {', '.join(left)}")
        return copies

    def _is_stale(self, sidecar: Path, target: Path) -> bool:
        """Whether the sidecar describes the old target, which the user has allowed to replace."""
        allowed = self._overwrite and bool(self._inputs) and target.exists()
        return allowed and sidecar.is_file() and _identity(sidecar) not in self._read

    @contextmanager
    def staging(self, output: Output) -> Iterator[tuple[Path, Path]]:
        """Yield the path to write instead of the target, and a spare one, in a scratch folder."""
        path, home = output.path, output.home
        copies = {home / copy.name: sidecar for copy, sidecar in output.sidecars.items()}
        with self._replacement.staging(path, home, [*copies, *output.files]) as folder:
            for copy, sidecar in copies.items():
                shutil.copyfile(sidecar, folder / copy.name)
            name = Path(path.name if path.name.strip(".") else "slices")
            if output.row.is_folder:
                name = path.resolve().relative_to(home)
            yield folder / name, folder.with_name("spare")
        if not self._held:
            self.commit()

    def write(self, output: Output, data: np.ndarray) -> None:
        with self.writing(output) as (store, _):
            store(data)

    @contextmanager
    def writing(self, output: Output) -> Iterator[tuple[Callable[[Any], None], Path]]:
        """Yield the function that stores the values, which may be lazy, and a spare path."""
        like, has_gaps = output.like, False

        def store(data: Any) -> None:
            nonlocal has_gaps
            with blaming("write", output.path):
                output.row.check_holds(data.dtype)
                if not output.row.in_frames or like.alpha is not None:
                    data = np.asarray(data)
                if like.no_data:
                    has_gaps = any(like.lacks(data[tile]).any() for tile in tiles(data))
                output.row.load().write(scratch, data, like)

        with self.staging(output) as (scratch, spare):
            yield store, spare
        name_losses(output.path, output.row, like, has_gaps)

    def write_reserved(self, path: Path, writer: Callable[[Path], object]) -> None:
        """Have ``writer`` make a reserved file, unless an output has clashed with its name."""
        if path.resolve() in self._reserved:
            staging = self._replacement.staging(path, path.parent, [path])
            with staging as folder, blaming("write", path):
                writer(folder / path.name)

    def hold(self) -> None:
        self._held = True

    def commit(self) -> None:
        self._replacement.commit()


def _warn_of_stale_slices(target: Path, files: list[Path]) -> None:
    there = {file.name for file in formats.members(target) if file.suffix == files[0].suffix}
    if left := sorted(there - {file.name for file in files}):
        warn(f"{target} also has {left[0]}, which is not a slice of this result")


def write_one(path: Path, writer: Callable[[Path], object]) -> None:
    """Have ``writer`` make a file, which then takes the place of ``path`` whole or not at all."""
    with Plan() as plan:
        plan.reserve(path)
        plan.write_reserved(path, writer)
        plan.commit()
