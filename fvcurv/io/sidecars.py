"""Sidecars: files that share an image's name and describe it, as in BIDS and FSL."""

from pathlib import Path

from fvcurv.io import formats

_ENDINGS = ".json", ".bval", ".bvec", ".bvals", ".bvecs"
_FORMATS = "nifti", "analyze", "mgh"


def beside(path: Path, ending: str) -> Path:
    """The path with ``ending`` instead of its format's whole suffix, such as .nii.gz."""
    row = formats.by_suffix(path)
    own = max(filter(path.name.lower().endswith, row.suffixes if row else ()), key=len, default="")
    return path.with_name(path.name[: len(path.name) - len(own)] + ending)


def sidecars_of(path: Path) -> tuple[Path, ...]:
    row = formats.by_suffix(path)
    if row is None or row.key not in _FORMATS:
        return ()
    return tuple(file for ending in _ENDINGS if (file := beside(path, ending).absolute()).is_file())
