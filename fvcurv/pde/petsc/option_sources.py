"""Where the user's PETSc options come from: an argument, a file, the command line, the database."""

import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from fvcurv.core.options import (
    COMMAND_LINE,
    FILES_OF_OPTIONS,
    OptionsLike,
    OptionValues,
    split_arguments,
)
from fvcurv.errors import InputError
from fvcurv.pde.petsc.startup import PETSc


def parse(options: OptionsLike) -> OptionValues:
    """Options by name, from a command-line string, its words, or a mapping."""
    if options is None:
        return {}
    if isinstance(options, Mapping):
        parsed = {str(name).lstrip("-"): as_text(value) for name, value in options.items()}
        others = [name for name in parsed if not name[:1].isalpha() or " " in name]
    elif isinstance(options, str | Sequence):
        try:
            words = shlex.split(options) if isinstance(options, str) else map(str, options)
        except ValueError as error:
            raise InputError(f"petsc_options cannot be split into words: {error}") from None
        parsed, others = split_arguments(list(words))
    else:
        raise InputError(f"petsc_options must be a string or a mapping, not {options!r}")
    if others:
        raise InputError(f"petsc_options: {others[0]!r} is not a PETSc option")
    return _with_files_read(parsed)


def as_text(value: object) -> str | None:
    if isinstance(value, bool):
        return "true" if value else "false"
    return None if value is None else str(value)


def typed_options() -> OptionValues:
    """The options in PETSC_OPTIONS and on the command line."""
    environment, _ = split_arguments(shlex.split(os.environ.get("PETSC_OPTIONS", "")))
    # PETSc has read its files at start-up, and the program may have changed folder since.
    with suppress(InputError):
        environment = _with_files_read(environment)
    return environment | command_line()


@cache
def command_line() -> OptionValues:
    return _with_files_read(COMMAND_LINE)


def contents(database: PETSc.Options) -> OptionValues:
    """A database's options. Reading them does not count as using them."""
    found: OptionValues = {}
    # getAll splits a value that has spaces, so only its names can be trusted.
    for name in database.getAll():
        used = database.used(name)
        if database.hasName(name):
            found[name] = database.getString(name, "") or None
            store(database, name, found[name], used)
    return found


def store(database: PETSc.Options, name: str, value: str | None, used: bool = False) -> None:
    """Set an option, and the mark by which PETSc remembers that something has read it."""
    database.delValue(name)
    database.setValue(name, value)
    if used:
        database.hasName(name)


@contextmanager
def hidden(name: str) -> Iterator[None]:
    """Take an option out of the database for a block. Some objects read one without any prefix."""
    database = PETSc.Options()
    used, present = database.used(name), database.hasName(name)
    value = database.getString(name, "") or None
    database.delValue(name)
    try:
        yield
    finally:
        if present:
            store(database, name, value, used)


def _with_files_read(options: OptionValues) -> OptionValues:
    """Replace each option that names a file of options by the file's contents."""
    expanded: OptionValues = {}
    for name, value in options.items():
        expanded |= _read_file(name, value) if name in FILES_OF_OPTIONS else {name: value}
    return expanded


def _read_file(option: str, path: str | None) -> OptionValues:
    if not path or not Path(path).is_file():
        raise InputError(f"-{option}: there is no file {path!r}")
    database = PETSc.Options().create()
    try:
        database.insertString(f'-{option} "{path}"')
        return contents(database)
    except PETSc.Error as error:
        raise InputError(f"-{option}: cannot read {path}: {petsc_message(error)}") from None
    finally:
        database.destroy()


def petsc_message(error: PETSc.Error) -> str:
    """The last line of PETSc's traceback, which gives the cause."""
    return str(error).splitlines()[-1].split("] ", 1)[-1]


# Read its files before the program can change folder. If that fails, each call will say so.
with suppress(InputError):
    command_line()
