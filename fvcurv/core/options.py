"""Tell PETSc's options from a program's own on a command line."""

import re
from collections.abc import Sequence

OptionValues = dict[str, str | None]
"""Options by their name, which has no dash. A switch has the value None."""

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
