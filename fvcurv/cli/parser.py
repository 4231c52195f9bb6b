"""The command's flags. Those of the solve are named like the arguments of ``denoise``."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from fvcurv import __version__
from fvcurv.catalogue import CATALOGUE
from fvcurv.data_terms.term import Kind
from fvcurv.errors import InputError
from fvcurv.io.picture import MAX_VALUES
from fvcurv.noise.model import LAWS

_EXAMPLES = """\
examples:
  fvcurv denoise photo.png clean.png
  fvcurv denoise *.tif cleaned/ --model tv --report run.json
  fvcurv denoise scan/ scan.nii.gz --plot scan.png
  fvcurv noise cells.tif --plot noise.png
  fvcurv deblur blurred.png sharp.png --psf gaussian:1.5
  fvcurv compare original.png clean.png
  mpirun -n 4 fvcurv denoise in.npy out.npy --model mc -pc_type gamg -snes_monitor

Options with one dash, such as -ksp_type cg, go to PETSc; -help lists those of a solve.
Exit status: 0, 2 for bad input, 3 for no convergence.
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        keywords.setdefault("epilog", _EXAMPLES)
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **keywords)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _numbers(text: str) -> float | list[float]:
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, or several with commas"
        ) from None
    return values if len(values) > 1 else values[0]


def _numbers_or_file(text: str) -> float | list[float] | str:
    try:
        return _numbers(text)
    except argparse.ArgumentTypeError as error:
        if Path(text).exists():
            return text
        raise argparse.ArgumentTypeError(f"{error}, or a file") from None


def _name_or_number(text: str) -> str | float:
    return text if text[:1].isalpha() else float(text)


def _combinations(deblurring: bool) -> str:
    lines = [
        f"  {model}, {scheme}: {' '.join(row.solvers)}"
        for model, schemes in CATALOGUE.items()
        for scheme, row in schemes.items()
        if row.takes(Kind.NONLOCAL if deblurring else Kind.PLAIN)
    ]
    return "\n".join(["model, scheme: solvers", *lines, "", _EXAMPLES])


def _add_reading(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("files")
    group.add_argument(
        "--field", help="dataset, variable, series or mesh field, if there are several"
    )
    group.add_argument("--decimal", choices=["point", "comma"], help="for text that leaves it open")
    group.add_argument(
        "--max-values", type=float, default=MAX_VALUES, help="refuse larger files (%(default).0e)"
    )
    return group


def _add_restoring(commands: Any, name: str, summary: str) -> None:
    deblurring = name == "deblur"
    parser = commands.add_parser(
        name, help=summary, description=summary, epilog=_combinations(deblurring)
    )
    parser.add_argument("inputs", nargs="+", metavar="IN", help="files, or folders of DICOM slices")
    parser.add_argument("output", metavar="OUT", help="a file, or a folder for several")
    add = parser.add_argument_group("the problem").add_argument
    if deblurring:
        add(
            "--psf", required=True, help="gaussian:WIDTH, box:SIDE, motion:LENGTH:DEGREES or a file"
        )
    add("--model", help=f"default: {'tv' if deblurring else 'guided'}")
    add("--scheme")
    add("--solver")
    add("--noise", choices=LAWS, help=f"default: {'gaussian' if deblurring else 'found'}")
    add("--sigma", type=_numbers_or_file, help="noise level, one for each channel, or a map's file")
    add(
        "--alpha",
        type=_name_or_number,
        help="larger smooths more; or discrepancy; default: from sigma",
    )
    add("--beta", type=float, help="default: from sigma")
    add("--spacing", type=_numbers, help="such as 2,0.5,0.5; default: the file's")
    add("--channel-axis", type=int, help="for an array whose file does not say")
    add("--coupling", choices=["channel", "local", "global"])
    add("--boundary", choices=["no-flux", "zero-curvature"])
    add("--penalty", type=_name_or_number, help="square, absolute, blend or the share of |kappa|")
    add("--smoothing", type=_numbers, help="a length; for fpc also FIRST,LAST")
    if deblurring:
        parser.set_defaults(steps=None)
    else:
        parser.set_defaults(psf=None)
        add("--steps", type=int, help="for fpc, rfp, osv and surface-fitting")
    add("--tol", type=float, help="relative residual to reach")
    add("--guess", metavar="FILE", help="a first iterate, such as an earlier output")
    add("--options-prefix", metavar="NAME_", help="read only the PETSc options that start so")
    add = _add_reading(parser).add_argument
    add("--overwrite", action="store_true", help="allow OUT to be IN")
    add("--report", metavar="FILE.json", help="save all that it takes to repeat the run")
    add("--plot", metavar="FILE.png", help="save before, after, difference and convergence")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")
    add("--quiet", action="store_true", help="print errors only")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="fvcurv", description="Restore signals, images and volumes.")
    parser.add_argument("--version", action="version", version=f"fvcurv {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    _add_restoring(commands, "denoise", "remove noise")
    _add_restoring(commands, "deblur", "undo a known blur, and remove noise")
    compare = commands.add_parser("compare", help="print the SNR, PSNR and SSIM of B against A")
    compare.add_argument("clean", metavar="A")
    compare.add_argument("other", metavar="B")
    compare.add_argument("--peak", type=float, help="default: that of A's bit depth, or its range")
    _add_reading(compare)
    noise = commands.add_parser("noise", help="print what the noise in a file is like")
    noise.add_argument("input", metavar="IN", help="a file, or a folder of DICOM slices")
    noise.add_argument("--noise", choices=LAWS, help="a law that the model has to follow")
    noise.add_argument("--channel-axis", type=int, help="for an array whose file does not say")
    noise.add_argument(
        "--plot", metavar="FILE.png", help="save variance by signal, and the spectrum"
    )
    _add_reading(noise)
    repeat = commands.add_parser("repeat", help="run again what a report describes")
    repeat.add_argument("report", metavar="REPORT")
    repeat.add_argument("output", metavar="OUT", help="a file, or a folder for several")
    return parser
