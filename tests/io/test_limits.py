"""Headers that declare more than there is, or than memory holds."""

import io
import json
import os
import struct
import zipfile
import zlib

import h5py
import meshio
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile

import fvcurv
from fvcurv.studies.meshes import disc

N = 60_000  # the side of a square, which every header can state
IMAGE = np.arange(35, dtype="u1").reshape(5, 7)


def png():
    chunk = b"IHDR" + struct.pack(">IIBBBBB", N, N, 8, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n\0\0\0\x0d" + chunk + struct.pack(">I", zlib.crc32(chunk))


def npy():
    header = {"descr": "u1", "fortran_order": False, "shape": (N, N)}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue()


def nifti():
    header = nibabel.Nifti2Header()
    header.set_data_shape((N, N))
    return header.binaryblock + bytes(4)


CARDS = {"SIMPLE": "T", "BITPIX": 8, "NAXIS": 2, "NAXIS1": N, "NAXIS2": N}
FITS = "".join(f"{key:8}= {value:>20}".ljust(80) for key, value in CARDS.items()) + "END"
VTK = "# vtk DataFile Version 3.0\nx\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS {} {} 1\n"
CONTENTS = {
    ".png": png(),
    ".npy": npy(),
    ".nii": nifti(),
    ".pgm": f"P5 {N} {N} 255 abc".encode(),
    ".nrrd": f"NRRD0004\ntype: uchar\ndimension: 2\nsizes: {N} {N}\nencoding: raw\n\n".encode(),
    ".mha": f"NDims = 2\nDimSize = {N} {N}\nElementDataFile = LOCAL\n".encode(),
    ".fits": FITS.ljust(2880).encode(),
    ".vtk": VTK.format(N, N).encode(),
    ".ply": f"ply\nformat ascii 1.0\nelement vertex {N * N}\nend_header\n".encode(),
    ".off": f"OFF\n{N * N} 1 0\n".encode(),
    ".vtu": f'<VTKFile><Piece NumberOfPoints="{N * N}"/></VTKFile>'.encode(),
}
# How a header that we have written states the shape (5, 7).
SIZES = {
    ".bmp": "<ii",
    ".jpg": ">HH",
    ".mgh": ">ii",
    ".mrc": "<ii",
    ".mat": "<ii",
}


def declare_too_much(path):
    if path.suffix in CONTENTS:
        path.write_bytes(CONTENTS[path.suffix])
        return
    fvcurv.write(path, IMAGE)
    if path.suffix in SIZES:
        content, form = path.read_bytes(), SIZES[path.suffix]
        for shape in (5, 7), (7, 5):
            content = content.replace(struct.pack(form, *shape), struct.pack(form, N, N), 1)
        path.write_bytes(content)
    elif path.suffix == ".hdr":
        path.write_bytes(nifti().replace(b"n+2", b"ni2"))
    elif path.suffix == ".npz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("a.npy", npy())
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("a", (N, N), "u1", chunks=True)
    elif path.suffix == ".zarr":
        header = json.loads((path / ".zarray").read_text())
        (path / ".zarray").write_text(json.dumps(header | {"shape": [N, N]}))
    elif path.suffix == ".dcm":
        dataset = pydicom.dcmread(path)
        dataset.Rows = dataset.Columns = N
        dataset.save_as(path)
    else:
        with tifffile.TiffFile(path, mode="r+") as file:
            for tag in "ImageWidth", "ImageLength", "RowsPerStrip":
                file.pages[0].tags[tag].overwrite(N)


@pytest.mark.parametrize("suffix", [*CONTENTS, *SIZES, *".hdr .npz .h5 .zarr .dcm .tif".split()])
def test_a_header_that_declares_too_much_is_refused(suffix, tmp_path, monkeypatch):
    declare_too_much(path := tmp_path / f"a{suffix}")
    with pytest.raises(fvcurv.InputError, match=r"3,600,000,000 values.*--max-values"):
        fvcurv.read(path)
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (4 << 30, 4 << 30))
    with pytest.raises(fvcurv.InputError, match=r"memory holds [1-4] GiB"):
        fvcurv.read(path, max_values=1e13)


def test_a_short_file_cannot_declare_a_large_grid(tmp_path):
    (tmp_path / "a.vtk").write_text(VTK.format(9000, 9000))
    with pytest.raises(fvcurv.InputError, match="too short"):
        fvcurv.read(tmp_path / "a.vtk")


@pytest.mark.parametrize("suffix", [".vtk", ".ply", ".off", ".msh", ".tec", ".mdpa"])
def test_a_mesh_that_is_cut_short_does_not_hang(suffix, tmp_path):
    mesh = disc(30)
    mesh.points = np.pad(mesh.points, [(0, 0), (0, 1)])
    meshio.write(path := tmp_path / f"a{suffix}", mesh, "gmsh" if suffix == ".msh" else None)
    for size in 300, 90, 40, 20, 4:
        os.truncate(path, size)
        with pytest.raises(fvcurv.InputError):
            fvcurv.read(path)
