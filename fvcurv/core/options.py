"""PETSc's options, as far as they can be handled without PETSc."""

import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import ClassVar

OptionValues = dict[str, str | None]
"""Options by their name, which has no dash. A switch has the value None."""
OptionsLike = str | Sequence[str] | Mapping[str, object] | None
KRYLOV_OPTION = "(ksp|pc|mat|mg|sub)_|help$"
"""How the names start that a KSP reads."""

FILES_OF_OPTIONS = "options_file", "options_file_yaml"

# One dash and an underscore: this leaves a host program's -n, -q and --long-flags alone.
_PETSC_NAME = re.compile(r"-([A-Za-z][A-Za-z0-9]*_\w+|info|help)")
_SINGLE_DASH = re.compile(r"-[A-Za-z]\S*")
_ANY_NAME = re.compile(r"--?[A-Za-z].*|--")
# These seldom have a value, so a file name after one of them is the program's.
_SWITCH = re.compile(
    r"(_monitor(_short|_true_residual)?|_view|_converged_reason|options_left|^help"
    r"|snes_(fd|fd_color|mf|mf_operator|ksp_ew))$"
)
_SWITCH_VALUE = re.compile(r"(ascii|binary|draw|true|false|yes|no|0|1|)(:|$)")


def split_arguments(
    words: Sequence[str], short_names: bool = False
) -> tuple[OptionValues, list[str]]:
    """Return PETSc's options by name, and the other words in their order.

    As in PETSc, the word after an option is its value unless it is an option itself. With
    ``short_names``, names without an underscore, such as -n, count as options too.
    """
    name = _SINGLE_DASH if short_names else _PETSC_NAME
    options: OptionValues = {}
    others: list[str] = []
    waiting = None
    for word in words:
        if name.fullmatch(word):
            waiting = word[1:]
            options[waiting] = None
            continue
        if waiting and _SWITCH.search(waiting) and not _SWITCH_VALUE.match(word):
            waiting = None
        if waiting is not None and not _ANY_NAME.fullmatch(word):
            options[waiting] = word
        else:
            others.append(word)
        waiting = None
    return options, others


COMMAND_LINE, _ = split_arguments(sys.argv[1:])


class CallOptions:
    """The options of one call. Without PETSc there are none; ``pde.petsc.options`` has the rest."""

    whole_command_line: ClassVar[bool] = False
    """Set by a program that leaves every single-dash option to PETSc, so that all typos show."""

    def in_force(self) -> AbstractContextManager[None]:
        return nullcontext()

    def suspended(self) -> AbstractContextManager[None]:
        return nullcontext()

    def take_count(self, name: str) -> int | None:
        return None

    def acted(self) -> OptionValues:
        return {}

    def warn_of_unused(self) -> None:
        pass
