"""The command's flags. Those of the solve are named like the arguments of ``denoise``."""

import argparse
import textwrap
from typing import Any, NoReturn

from fvcurv import __version__
from fvcurv.api.halves import CATALOGUE, HAS_PETSC
from fvcurv.cli import flag_values
from fvcurv.errors import InputError
from fvcurv.io.picture import MOSAICS
from fvcurv.io.query import MAX_VALUES
from fvcurv.noise.model import LAWS
from fvcurv.problem.observation import Kind

_EXAMPLES = """\
examples:
  fvcurv denoise photo.png clean.png
  fvcurv denoise *.tif cleaned/ --model tv --report run.json
  fvcurv denoise scan/ scan.nii.gz --plot scan.png
  fvcurv denoise scan/ 'restored/*.dcm'
  fvcurv info cells.tif
  fvcurv noise cells.tif --plot noise.png
  fvcurv deblur blurred.png sharp.png --psf gaussian:1.5
  fvcurv inpaint scratched.png mended.png --missing scratches.png
  fvcurv compare original.png clean.png
  mpirun -n 4 fvcurv denoise in.npy out.npy --model mc -pc_type gamg -snes_monitor

Options with one dash, such as -ksp_type cg, go to PETSc. Add -help to a command to list them.
Exit status: 0 when done, 2 for bad input, 3 if the solver did not converge.
"""
_MODELS = {
    "trained": "a diffusion that was fitted to examples; the best for images and volumes",
    "guided": "a diffusion along edges; quicker, and the best for signals",
    "mc": "mean curvature; keeps ramps, corners and contrast",
    "tv": "total variation; keeps edges, and turns ramps into steps",
    "tgv": "total generalised variation; as tv, but keeps ramps",
}
_INPUT = "a file, a folder of slices, or a pattern in quotes such as 'scan/*.png'"
_CHANNEL_AXIS = "the axis that holds colours or channels, if the file does not say"
_DEFAULT_MODELS = {Kind.NONLOCAL: "tv", Kind.CONSTRAINT: "guided"}
_NOT_IN_EVERY_COMMAND = (
    "noise sigma alpha boundary smoothing guess psf bounds saturation steps".split()
)

# Any start of a flag may stand for it. These keep their meaning, though later flags share them.
_ABBREVIATIONS = {
    "--alpha": ["--a"],
    "--boundary": ["--bo", "--bou", "--boun", "--bound"],
    "--coupling": ["--co"],
    "--field": ["--f"],
    "--model": ["--mo"],
    "--no-progress": ["--n", "--no", "--no-"],
    "--overwrite": ["--o"],
    "--tol": ["--t", "--to"],
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, abbreviations: dict[str, list[str]] | None = None, **keywords: Any) -> None:
        self.abbreviations = abbreviations or {}
        keywords.setdefault("epilog", _EXAMPLES)
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **keywords)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        full = {short: flag for flag, shorts in self.abbreviations.items() for short in shorts}
        if args is not None:
            parts = (word.partition("=") for word in args)
            args = [full.get(name, name) + sign + value for name, sign, value in parts]
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _combinations(kind: Kind) -> str:
    """The models that take this kind of data, with their schemes and solvers."""
    lines = ["models, then each scheme with its solvers (the first is usually the default):"]
    for model, schemes in CATALOGUE.items():
        able = {scheme: row for scheme, row in schemes.items() if row.takes(kind)}
        if able:
            lines.append(f"  {model}: {_MODELS.get(model, 'from the papers, for comparison')}")
        for scheme, row in able.items():
            solvers = f"{scheme}: {', '.join(row.solvers_for(kind))}"
            lines += [" " * 6 + line for line in textwrap.wrap(solvers, 90, break_on_hyphens=False)]
    if not HAS_PETSC:
        lines.append("  The other models need PETSc, which cannot be imported here.")
    return "\n".join([*lines, "", _EXAMPLES])


def _add_reading(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("files")
    add = group.add_argument
    add("--field", metavar="NAME", help="the dataset, variable or series; fvcurv info lists them")
    add(
        "--columns", metavar="A,B", help="a table's signals: headings, numbers from 1, or as in 2-5"
    )
    add("--axis-column", metavar="A", help="the column that says where the samples lie, or none")
    add("--decimal", choices=["point", "comma"], help="a table's decimal mark, if that is in doubt")
    add(
        "--max-values",
        type=float,
        default=MAX_VALUES,
        metavar="N",
        help="refuse a file with more values than this (default: %(default).0e)",
    )
    return group


def _add_data_flags(parser: argparse.ArgumentParser, kind: Kind) -> None:
    add = parser.add_argument_group("what you know of the data").add_argument
    if kind is Kind.NONLOCAL:
        add(
            "--psf",
            required=True,
            help="a blur: gaussian:WIDTH, box:SIDE or motion:LENGTH:DEGREES, in pixels, or a file",
        )
        add(
            "--bounds",
            type=flag_values.bounds,
            metavar="LOW,HIGH",
            help="the range that the result must stay in; either end may be left out, as in 0,",
        )
        add(
            "--saturation",
            type=flag_values.level_or_none,
            metavar="LEVEL",
            help="the value at which the detector clipped, or none (default: found in the data)",
        )
    if kind is not Kind.CONSTRAINT:
        add("--noise", choices=LAWS, help="the kind of noise (default: found in the data)")
        add(
            "--sigma",
            type=flag_values.numbers_or_file,
            help="the noise's standard deviation: a number, one for each channel as in 5,3,8, or a"
            " file with one for each pixel (default: measured)",
        )
        add("--outliers", action="store_true", help="replace hot, dead and salt-and-pepper pixels")
    add("--missing", metavar="MASK", help="a file that is not zero wherever a value is missing")
    add(
        "--spacing",
        type=flag_values.numbers,
        help="the pixel size along each axis, as in 2,0.5,0.5 (default: the file's)",
    )
    add("--channel-axis", type=int, metavar="AXIS", help=_CHANNEL_AXIS)
    add(
        "--frame-axis",
        type=int,
        metavar="AXIS",
        help="the axis that holds the frames of a series, if the file does not say",
    )
    if kind is Kind.PLAIN:
        add(
            "--together",
            action=argparse.BooleanOptionalAction,
            help="restore the frames of a series from what they share (default: for trained and"
            " guided)",
        )
        add(
            "--mosaic",
            metavar="PATTERN",
            help=f"for a camera's raw image: {', '.join(MOSAICS)} or none (default: the file's)",
        )


def _add_model_flags(parser: argparse.ArgumentParser, kind: Kind) -> None:
    add = parser.add_argument_group("the model").add_argument
    default = _DEFAULT_MODELS.get(kind, "trained for an image or a volume, else guided")
    add("--model", help=f"one of those listed below (default: {default})")
    if kind is not Kind.CONSTRAINT:
        add(
            "--alpha",
            type=flag_values.name_or_number,
            help="how much to smooth; larger smooths more. For trained and guided it is a factor,"
            " 1 by default. For the others it is a weight, chosen from the noise; the word"
            " discrepancy finds the weight that removes just as much as sigma",
        )
    add(
        "--beta",
        type=float,
        help="slopes below sqrt(beta) are smoothed, and steeper ones count as edges; not for"
        " trained and guided (default: chosen from the data)",
    )
    add(
        "--coupling",
        choices=["channel", "local", "global"],
        help="how channels share their edges: not at all (channel), pixel by pixel (local), or by"
        " one weight for each channel (global) (default: as far as the data show shared edges)",
    )
    add(
        "--penalty",
        type=flag_values.name_or_number,
        help="the cost of curvature: square (the default), absolute, blend, or a share of the"
        " absolute value from 0 to 1",
    )
    if kind is not Kind.CONSTRAINT:
        add(
            "--boundary",
            choices=["no-flux", "zero-curvature"],
            help="for mc, the condition at the image's border (default: no-flux, which keeps the"
            " mean)",
        )
        add(
            "--smoothing",
            type=flag_values.numbers,
            metavar="LENGTH",
            help="for fpc, the width of its Gaussian, or FIRST,LAST to shrink it; for tgv and"
            " surface-fitting, the weight of second derivatives",
        )
    if kind is Kind.PLAIN:
        add("--steps", type=int, help="how many steps fpc, rfp, osv or surface-fitting take")


def _add_solver_flags(parser: argparse.ArgumentParser, kind: Kind) -> None:
    add = parser.add_argument_group("how it is solved; seldom needed").add_argument
    add("--scheme", help="how the model's equation is discretised; see the list below")
    add("--solver", help="the iteration that solves it; see the list below")
    add("--tol", type=float, help="stop when the residual has fallen to this share of the data's")
    if kind is not Kind.CONSTRAINT:
        add("--guess", metavar="FILE", help="start from this image, such as an earlier output")
    add("--options-prefix", metavar="NAME_", help="read only PETSc options that start with this")


def _add_restoring(commands: Any, name: str, summary: str, kind: Kind) -> None:
    parser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary.capitalize()}.",
        epilog=_combinations(kind),
        abbreviations=_ABBREVIATIONS | ({"--alpha": []} if kind is Kind.CONSTRAINT else {}),
        prog=f"fvcurv {name}",
        usage="%(prog)s IN [IN ...] OUT" + " --psf PSF" * (kind is Kind.NONLOCAL) + " [options]",
    )
    parser.add_argument("inputs", nargs="+", metavar="IN", help=_INPUT)
    parser.add_argument(
        "output", metavar="OUT", help="a file, a folder for several, or slices as in 'out/*.dcm'"
    )
    parser.set_defaults(**dict.fromkeys(_NOT_IN_EVERY_COMMAND), outliers=False)
    for add_flags in _add_data_flags, _add_model_flags, _add_solver_flags:
        add_flags(parser, kind)
    add = _add_reading(parser).add_argument
    add("--overwrite", action="store_true", help="allow OUT to replace IN")
    add("--report", metavar="FILE.json", help="save all that fvcurv repeat needs to run this again")
    add("--plot", metavar="FILE.png", help="save a picture of the input, the result and the change")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="draw a progress bar (default: on a terminal)",
    )
    add("--quiet", action="store_true", help="print only errors and warnings")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="fvcurv", description="Restore signals, images and volumes.")
    parser.add_argument("--version", action="version", version=f"fvcurv {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    _add_restoring(commands, "denoise", "remove noise", Kind.PLAIN)
    _add_restoring(commands, "deblur", "undo a known blur, and remove noise", Kind.NONLOCAL)
    _add_restoring(commands, "inpaint", "fill missing values, and leave the rest", Kind.CONSTRAINT)

    info = commands.add_parser("info", help="print what a file is understood to hold")
    info.add_argument("input", metavar="IN", help=_INPUT)
    _add_reading(info)

    noise = commands.add_parser(
        "noise",
        help="print what the noise in a file is like",
        abbreviations={"--channel-axis": ["--c"]},
    )
    noise.add_argument("input", metavar="IN", help=_INPUT)
    noise.add_argument("--noise", choices=LAWS, help="the kind of noise, if you know it")
    noise.add_argument("--channel-axis", type=int, metavar="AXIS", help=_CHANNEL_AXIS)
    noise.add_argument(
        "--plot", metavar="FILE.png", help="save a picture of how well the noise model fits"
    )
    _add_reading(noise)

    compare = commands.add_parser("compare", help="print the SNR, PSNR and SSIM of B against A")
    compare.add_argument("clean", metavar="A", help="the clean image")
    compare.add_argument("other", metavar="B", help="the image to be judged")
    compare.add_argument(
        "--peak",
        type=float,
        help="the largest possible value (default: that of A's bit depth, or else A's range)",
    )
    _add_reading(compare)

    repeat = commands.add_parser("repeat", help="run again what a report describes")
    repeat.add_argument("report", metavar="REPORT", help="a file that --report saved")
    repeat.add_argument("output", metavar="OUT", help="a file, or a folder for several")

    finish = commands.add_parser("finish", help="put in place the files that a killed run left")
    finish.add_argument("folder", metavar="FOLDER", help="the .fvcurv-* folder that an error names")
    return parser
