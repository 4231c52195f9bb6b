"""Replace files all or none, so that Ctrl-C, a kill or a full disk spoils nothing.

Each output is first written in full, in a hidden *scratch folder* beside its place. A single file
then takes its place by one rename. No file system renames several at once, so a *journal* lists
their moves first, and the old files are moved into the scratch folder. An error or Ctrl-C moves
them back. After a kill the journal is still there: ``check_finished`` finds it, and ``finish``
makes the remaining moves.
"""

import json
import os
import secrets
import shlex
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from fvcurv.core.locks import locked
from fvcurv.errors import InputError
from fvcurv.io import formats

JOURNAL_VERSION = 1
_HIDDEN, _JOURNAL, _LOCK = ".fvcurv-", "journal.json", "lock"
_WINDOWS = os.name == "nt"


def check_writable(path: Path, may_be_folder: bool = False) -> None:
    """Raise InputError now if writing ``path`` is bound to fail later."""
    check_replaceable(path, may_be_folder)
    folder = path.resolve().parent
    if may_be_folder and formats.is_set(path):
        folder = _nearest(formats.folder_of_set(path))
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: the folder {folder} does not exist")
    with _blaming_the_system(path):
        _new_scratch_folder(folder).rmdir()
    check_finished(path)


def check_replaceable(path: Path, may_be_folder: bool = False) -> None:
    if path.is_dir() and not may_be_folder:
        raise InputError(f"{path} is a folder, not a file")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")


def _new_scratch_folder(parent: Path) -> Path:
    # Not mkdtemp: on Windows, files from a private folder would stay private after their move.
    folder = parent / (_HIDDEN + secrets.token_hex(6))
    folder.mkdir(0o777 if _WINDOWS else 0o700)
    return folder


def _nearest(folder: Path) -> Path:
    """The folder, or its parent if it is yet to be made, as the folder for slices may be."""
    return folder if folder.exists() else folder.parent


@contextmanager
def _blaming_the_system(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:  # it comes from printing, not from this file
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


class _Move(NamedTuple):
    """``new`` moves to ``place``, whose file moves to ``old``. ``stamp`` identifies that file."""

    new: Path
    place: Path
    old: Path
    stamp: list[int] | None

    def make(self) -> None:
        if self.place.exists():
            self.place.rename(self.old)
        self.new.rename(self.place)

    def undo(self) -> None:
        if not self.new.exists():
            self.place.rename(self.new)
        if self.old.exists():
            self.old.rename(self.place)


def _stamp(path: Path) -> list[int] | None:
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.exists() else None


class Replacement:
    """Files that are written one by one, and take their places together in ``commit``."""

    def __init__(self) -> None:
        self._moves: list[_Move] = []
        self._folders: list[Path] = []

    def discard(self) -> None:
        """Delete the scratch folders, with whatever has not been committed."""
        _remove(self._folders)
        self._moves, self._folders = [], []

    @contextmanager
    def staging(self, path: Path, home: Path, files: Sequence[Path]) -> Iterator[Path]:
        """Yield a scratch folder to write ``files`` in, at their paths relative to ``home``.

        ``path`` is their name in messages. ``commit`` will move them in the order given.
        """
        near = path.resolve().parent if path.is_symlink() and path.is_file() else _nearest(home)
        with _blaming_the_system(path):
            folder = _new_scratch_folder(near.resolve())
        self._folders.append(folder)
        try:
            with _blaming_the_system(path):
                (folder / "new").mkdir()
                yield folder / "new"
                self._moves += _moves(folder, home, files)
        except BaseException as error:
            cause = _disk_error(folder) if isinstance(error, InputError) else None
            _remove([self._folders.pop()])
            if cause and error.__cause__:
                raise InputError(f"cannot write {path}: {cause}") from error
            raise

    def commit(self) -> None:
        if not self._moves:
            return
        first = self._moves[0]
        try:
            with _blaming_the_system(first.place):
                if len(self._moves) == 1 and not first.place.is_dir():
                    first.new.replace(first.place)
                else:
                    self._move_all_or_none()
        finally:
            self.discard()

    def _move_all_or_none(self) -> None:
        with ExitStack() as locks:
            for folder in self._folders:
                locks.enter_context(locked(folder / _LOCK))
                _write_journal(folder, self._moves, self._folders)
            try:
                for move in self._moves:
                    move.make()
            except BaseException:
                folders, self._folders = self._folders, []  # they hold the only old files
                try:
                    for move in reversed(self._moves):
                        move.undo()
                except OSError as error:
                    raise InputError(f"{error.strerror}: {_how_to_finish(folders[0])}") from error
                self._folders = folders
                raise
            finally:
                for folder in self._folders:
                    (folder / _JOURNAL).unlink()


def _moves(folder: Path, home: Path, files: Sequence[Path]) -> list[_Move]:
    """The moves that put a scratch folder's files in their places, once all are on the disk."""
    new = folder / "new"
    _flush(new)
    if not home.exists():
        return [_Move(new, home, folder / "old", None)]
    moves = []
    for number, file in enumerate(files):
        made, place = new / file.relative_to(home), file.resolve()  # through a link, not over it
        made.stat()  # fail now, and not between two moves, if a file was not written
        if place.exists():
            check_replaceable(place, may_be_folder=made.is_dir())
            shutil.copymode(place, made)
        moves.append(_Move(made, place, folder / f"old-{number}-{place.name[:100]}", _stamp(place)))
    return moves


def _flush(path: Path) -> None:
    for file in filter(Path.is_file, [path, *path.rglob("*")]):
        with file.open("r+b") as opened:  # Windows flushes only a file that is open for writing
            os.fsync(opened.fileno())


def _remove(folders: Sequence[Path]) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


def _disk_error(folder: Path) -> str | None:
    """The system's message if the folder's largest file cannot grow. Some libraries hide it."""
    files = filter(Path.is_file, folder.rglob("*"))
    largest = max(files, key=lambda file: file.stat().st_size, default=folder / "probe")
    try:
        with largest.open("ab") as file:
            file.write(bytes(getattr(largest.stat(), "st_blksize", 1 << 16)))
    except OSError as error:
        return error.strerror
    return None


def _write_journal(folder: Path, moves: list[_Move], folders: list[Path]) -> None:
    """The paths in it are relative, so that they stay valid if the disk is mounted elsewhere."""

    def relative(path: Path) -> str:
        with suppress(ValueError):  # no relative path leads to another drive
            path = Path(os.path.relpath(path, folder))
        return path.as_posix()

    content = {
        "version": JOURNAL_VERSION,
        "folders": list(map(relative, folders)),
        "moves": [[*map(relative, move[:3]), move.stamp] for move in moves],
    }
    draft = folder / "draft"
    draft.write_text(json.dumps(content), "utf-8")
    _flush(draft)
    draft.rename(folder / _JOURNAL)


def _read_journal(folder: Path) -> tuple[list[_Move], list[Path]]:
    """The moves, and all the scratch folders that they come from."""

    def absolute(name: str) -> Path:
        return Path(os.path.normpath(folder.resolve() / name))

    with locked(folder / _LOCK):  # a run that is still alive holds this until it has done
        content = json.loads((folder / _JOURNAL).read_bytes())
    if content["version"] > JOURNAL_VERSION:
        raise InputError(f"{folder} was left by a newer fvcurv, which has to finish it")
    moves = [
        _Move(absolute(new), absolute(place), absolute(old), stamp)
        for new, place, old, stamp in content["moves"]
    ]
    folders = [one for one in map(absolute, content["folders"]) if one.name.startswith(_HIDDEN)]
    return moves, folders


def _how_to_finish(folder: Path) -> str:
    quoted = f'"{folder}"' if _WINDOWS else shlex.quote(str(folder))
    return (
        "a run was stopped while it replaced a set of files, so some are new and some are old;"
        f" to put the rest in place, run: fvcurv finish {quoted}"
    )


def _with_journals(home: Path) -> list[Path]:
    """The scratch folders in ``home`` that have a journal. A glob is slow among many files."""
    with suppress(OSError):
        hidden = [home / name for name in os.listdir(home) if name.startswith(_HIDDEN)]
        return [folder for folder in hidden if (folder / _JOURNAL).is_file()]
    return []


def check_finished(path: Path) -> None:
    """Raise InputError if a run was killed while it replaced this file, or files in this folder."""
    own = (path.parent if formats.is_pattern(path) else path).resolve()
    homes = {own, own.parent, path.parent.resolve(), formats.root_of_store(own).parent}
    for folder in (found for home in homes for found in _with_journals(home)):
        with suppress(OSError):  # that run has finished meanwhile
            moves = _read_journal(folder)[0]
            places = (move.place for move in moves)
            concerned = any(own.is_relative_to(one) or one.is_relative_to(own) for one in places)
            if concerned and any(move.new.exists() for move in moves):
                raise InputError(f"{path}: {_how_to_finish(folder)}")


def finish(folder: Path) -> list[Path]:
    """Make the moves that a killed run left in this scratch folder. Returns their places."""
    if not (folder / _JOURNAL).is_file():
        raise InputError(f"{folder} is no {_HIDDEN}* folder with files that wait for their places")
    moves, folders = _read_journal(folder)
    moves = [move for move in moves if move.new.exists()]
    for move in moves:
        if _stamp(move.place) not in (None, move.stamp):
            raise InputError(
                f"{move.place} has changed since the run was stopped. Move it away and try again,"
                f" or delete {folder} to keep the files as they are"
            )
    for move in moves:
        with _blaming_the_system(move.place):
            move.make()
    _remove(folders)
    return [move.place for move in moves]
