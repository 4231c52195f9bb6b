"""The PETSc options of one call: the user's over our defaults, and gone when the call ends."""

import errno
import math
import os
import re
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import ClassVar

from fvcurv.core.options import CallOptions, OptionValues
from fvcurv.errors import InputError, warn
from fvcurv.pde.petsc.option_sources import (
    as_text,
    contents,
    hidden,
    petsc_message,
    store,
    typed_options,
)
from fvcurv.pde.petsc.startup import PETSc

# PETSc reads these when it starts or ends, not during a solve. They take no prefix.
_PROGRAM_WIDE = ("log_", "options_", "malloc_", "memory_", "info", "help", "on_error_", "objects_")
# On a host program's command line, other names may be the host's own.
_SOLVER_OPTION = re.compile(
    r"(snes|ksp|pc|mat|da|dm|mg|fas|npc|sub|fieldsplit|factor|coarse|fill|smoother|alm|aos|fast_tv)_"
)


class Options(CallOptions):
    """One problem's view of PETSc's database. Its methods take names without the prefix.

    The database holds these options only within ``in_force``. At all other times it is the host's.
    """

    _current: ClassVar["Options | None"] = None

    def __init__(self, arguments: OptionValues, prefix: str = "") -> None:
        self.prefix, self._call_prefix, self._database = prefix, prefix, PETSc.Options()
        self._arguments = {
            name if name.startswith((prefix, *_PROGRAM_WIDE)) else prefix + name: value
            for name, value in arguments.items()
        }
        self._typed = self._ours(typed_options())
        self._users: OptionValues = {}
        self._defaults: OptionValues = {}
        self._hosts: OptionValues = {}
        self._used_by_host: set[str] = set()
        self._used: set[str] = set()
        self._taken: set[str] = set()
        self._open_blocks, self._has_solver = 0, False

    def __contains__(self, name: str) -> bool:
        return bool(self._database.hasName(self.prefix + name))

    def given(self, *names: str) -> bool:
        """Whether the user has set any of these options."""
        return any(self.prefix + name in self._users for name in names)

    def text(self, name: str) -> str:
        """An option's value, or an empty string."""
        return str(self._database.getString(self.prefix + name, ""))

    def number(self, name: str) -> float | None:
        """An option's value, if it is set."""
        return float(self._database.getReal(self.prefix + name)) if name in self else None

    def positive(self, name: str) -> float | None:
        """As ``number``, for one of our own options that has to be above zero."""
        value = self.number(name)
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"-{self.prefix}{name} takes a positive number, not {value:g}")
        return value

    def take_count(self, name: str) -> int | None:
        """Read a whole number of the user's that we act on, and hide the option from PETSc."""
        full = self.prefix + name
        if full not in self._users:
            return None
        self._used.add(full)
        self._taken.add(full)
        self._database.delValue(full)
        value = self._users[full] or ""
        if not value.isdecimal():
            raise InputError(f"-{full} takes a whole number, not {value!r}")
        return int(value)

    def prefer(self, **defaults: object) -> None:
        """Set those options that have no value yet."""
        self._has_solver = True
        for name, value in defaults.items():
            if name not in self:
                self._defaults[self.prefix + name] = as_text(value)
                self._database.setValue(self.prefix + name, as_text(value))

    @contextmanager
    def fresh_defaults(self) -> Iterator[None]:
        """Withdraw, at the end of the block, the defaults that were set within it."""
        earlier = set(self._defaults)
        try:
            yield
        finally:
            self.withdraw_defaults(but=earlier)

    def withdraw_defaults(self, but: Collection[str] = ()) -> None:
        for name in set(self._defaults).difference(but):
            self._database.delValue(name)
            del self._defaults[name]

    @contextmanager
    def under(self, prefix: str) -> Iterator[None]:
        """Within the block, names start with ``prefix`` too, after the call's own."""
        outer, self.prefix = self.prefix, self._call_prefix + prefix
        try:
            yield
        finally:
            self.prefix = outer

    def within(self, prefix: str) -> AbstractContextManager[None]:
        """As ``under``, but after the present prefix: for a solver inside the present one."""
        return self.under(self.prefix.removeprefix(self._call_prefix) + prefix)

    def given_like(self, pattern: str) -> bool:
        """Whether the user has set an option whose name starts with this regular expression."""
        return any(re.match(f"{self.prefix}(?:{pattern})", name) for name in self._users)

    @contextmanager
    def overriding(self, name: str, value: str) -> Iterator[None]:
        """Give an option this value within the block, whatever it had."""
        with hidden(self.prefix + name):
            self._database.setValue(self.prefix + name, value)
            try:
                yield
            finally:
                self._database.delValue(self.prefix + name)

    def acted(self) -> OptionValues:
        """The call's own options, and those from anywhere else that something has read."""
        self._note_uses()
        known = self._used | set(self._arguments)
        return {name: value for name, value in self._users.items() if name in known}

    def warn_of_unused(self) -> None:
        """Name the options that were meant for this solve, but that nothing has read.

        A host's options are not meant for a solve that has set up no solver of PETSc's.
        """
        self._note_uses()
        everything = self.whole_command_line or self.prefix
        suspects = filter(_SOLVER_OPTION.match, self._typed if self._has_solver else ())
        typed = self._typed if everything else suspects
        unused = [
            f"-{name}"
            for name in dict.fromkeys([*typed, *self._arguments])
            if not name.startswith(_PROGRAM_WIDE) and name not in self._used
        ]
        if unused:
            warn(f"PETSc options not used by this solve (misspelt?): {' '.join(unused)}")

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Put these options in the database for a block, and explain PETSc's errors within it."""
        with self.suspended():
            try:
                self._open_blocks += 1
                self._apply()
                yield
            except PETSc.Error as error:
                explained = self._explained(error)
                raise explained from explained.__cause__
            finally:
                self._open_blocks -= 1
                self._withdraw()

    @classmethod
    @contextmanager
    def suspended(cls) -> Iterator[None]:
        """Hand the database back to the host for a block, such as the user's callback."""
        current = cls._current
        if current is not None:
            current._withdraw()
        try:
            yield
        finally:
            # Without an open block, they were there only because Ctrl-C cut their withdrawal short.
            if current is not None and current._open_blocks:
                current._apply()

    def _explained(self, error: PETSc.Error) -> BaseException:
        """An exception in a Python callback is raised as itself, though PETSc wraps it in its own.

        Any other error under options of the user's is theirs to mend, so it is an InputError.
        """
        first = error
        while isinstance(earlier := first.__cause__ or first.__context__, PETSc.Error):
            first = earlier
        if first.__cause__ is not None:
            return first.__cause__
        if os.strerror(errno.EPIPE) in petsc_message(first):  # a monitor's reader has gone
            return BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))
        if not (acted := self.acted()):
            return error
        words = " ".join(f"-{name} {value or ''}".rstrip() for name, value in acted.items())
        refusal = InputError(f"PETSc refused the options {words}: {petsc_message(first)}")
        refusal.__cause__ = error
        return refusal

    def _ours(self, options: OptionValues) -> OptionValues:
        return {
            name: value for name, value in options.items() if name.startswith(self._call_prefix)
        }

    def _apply(self) -> None:
        self._hosts = self._ours(contents(self._database))
        self._used_by_host = set(filter(self._database.used, self._hosts))
        self._users = {**self._hosts, **self._typed, **self._arguments}
        Options._current = self
        for name, value in (self._defaults | self._users).items():
            store(self._database, name, value)
        for name in self._taken:
            self._database.delValue(name)

    def _note_uses(self) -> None:
        if Options._current is self:
            self._used.update(filter(self._database.used, self._users))

    def _withdraw(self) -> None:
        if Options._current is not self:
            return
        self._note_uses()
        for name in self._defaults | self._users:
            self._database.delValue(name)
        for name, value in self._hosts.items():
            store(self._database, name, value, name in self._used or name in self._used_by_host)
        Options._current = None
