"""Complex values, in files that the formats' own libraries make and read."""

import struct
from pathlib import Path
from unittest import mock

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile

import fvcurv
from fvcurv.cli import plot
from fvcurv.io.frames import StoredFrames, writing_frames
from fvcurv.io.query import Query
from fvcurv.io.writing.plan import Plan

mrcfile, zarr = pytest.importorskip("mrcfile"), pytest.importorskip("zarr")
PARTS = np.random.default_rng(0).integers(-99, 99, (2, 16, 32, 2))
FIELD = (PARTS @ [1, 1j]).astype("c8")
NEW = FIELD + (0.75 - 1.25j)
ROUNDED = FIELD + (1 - 1j)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pairs(part, names=("real", "imag")):
    return PARTS.astype(part).view([(name, part) for name in names])[..., 0]


def hdf5(name, **arrays):
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, values in arrays.items():
            file[key] = values.T if name.endswith(".mat") else values
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def from_hdf5(name):
    with h5py.File(name) as file:
        found = file["data"][...].T if name.endswith(".mat") else file["data"][...]
    return (
        found[found.dtype.names[0]] + 1j * found[found.dtype.names[1]]
        if found.dtype.names
        else found
    )


def integer_tiff(name, order, **how):
    samples = PARTS.astype(f"{order}i2").view(f"{order}i4")[..., 0]
    tifffile.imwrite(name, samples, byteorder=order, photometric="minisblack", **how)
    with tifffile.TiffFile(name, mode="r+") as file:
        for page in file.pages:
            page.tags["SampleFormat"].overwrite(5)


def integer_matlab(name):
    """SciPy writes no complex integers, but a class may be narrower than its stored numbers."""
    scipy.io.savemat(name, {"data": FIELD})
    single, int16 = (struct.pack("<III", 6, 8, 0x800 | code) for code in (7, 10))
    Path(name).write_bytes(Path(name).read_bytes().replace(single, int16, 1))


def from_matlab(name):
    return scipy.io.loadmat(name)["data"]


FILES = {
    "a.npy": (lambda name: np.save(name, FIELD.astype(">c8")), np.load),
    "a.npz": (lambda name: np.savez(name, data=FIELD), lambda name: np.load(name)["data"]),
    "a.h5": (lambda name: hdf5(name, data=FIELD), from_hdf5),
    "a.zarr": (lambda name: zarr.create_array(name, data=FIELD), lambda name: zarr.open(name)[:]),
    "a.mat": (lambda name: scipy.io.savemat(name, {"data": FIELD}), from_matlab),
    "a.nii": (
        lambda name: nibabel.Nifti1Image(FIELD, np.eye(4)).to_filename(name),
        lambda name: nibabel.load(name).dataobj[...],
    ),
    "a.tif": (lambda name: tifffile.imwrite(name, FIELD, compression="zlib"), tifffile.imread),
    "a.mrc": (lambda name: mrcfile.write(name, FIELD), mrcfile.read),
}
AS_PAIRS = {
    "pairs.h5": (lambda name: hdf5(name, data=pairs("f4")), from_hdf5),
    "pairs.mat": (lambda name: hdf5(name, data=pairs("f4")), from_hdf5),
    "int.h5": (lambda name: hdf5(name, data=pairs(">i2", "ri")), from_hdf5),
    "int73.mat": (lambda name: hdf5(name, data=pairs("i2")), from_hdf5),
    "int.mat": (integer_matlab, from_matlab),
    "int.tif": (lambda name: integer_tiff(name, "<"), tifffile.imread),
    "int-tiles.tif": (
        lambda name: integer_tiff(name, ">", tile=(16, 16), compression="zlib"),
        tifffile.imread,
    ),
}


@pytest.mark.parametrize("name", FILES | AS_PAIRS)
def test_complex_values_are_read_and_written_in_their_own_type(name):
    make, load = (FILES | AS_PAIRS)[name]
    make(name)
    picture = fvcurv.read(name)
    np.testing.assert_array_equal(picture.data, FIELD, strict=True)
    fvcurv.write(f"new-{name}", NEW.astype(complex), like=picture)
    np.testing.assert_array_equal(load(f"new-{name}"), ROUNDED if "int" in name else NEW)

    fvcurv.write(f"real-{name}", NEW.real, like=picture)
    np.testing.assert_array_equal(load(f"real-{name}"), NEW.real)
    real = fvcurv.read(f"real-{name}")
    assert real.data.dtype == "f4"
    fvcurv.write(f"again-{name}", NEW, like=real)
    np.testing.assert_array_equal(load(f"again-{name}"), NEW)


@pytest.mark.parametrize(
    ("source", "target"),
    [*(("a.npy", name) for name in FILES), ("int.h5",) * 2, ("int.tif",) * 2, ("a.nii",) * 2],
)
def test_they_stream(source, target):
    (FILES | AS_PAIRS)[source][0](source)
    with StoredFrames(Path(source), Query()) as stored, Plan() as plan:
        output = plan.output(Path(f"new-{target}"), stored.picture)
        with writing_frames(plan, output, "c8", (0,)) as spool:
            for k in range(2):
                spool[k,] = stored[k, :, :] + (0.75 - 1.25j)
    found = (FILES | AS_PAIRS)[target][1](f"new-{target}")
    np.testing.assert_array_equal(found, ROUNDED if "int" in source else NEW)


@pytest.mark.parametrize("suffix", ".png .fits .nrrd .mha .mgz .dcm .csv".split())
def test_other_formats_refuse_them(suffix):
    advice = r"cannot hold complex values; use \.tif, \.nii.*\.npy"
    with pytest.raises(fvcurv.InputError, match=advice):
        Plan().output(Path(f"a{suffix}"), fvcurv.Picture(FIELD[0]))
    with Plan() as plan, pytest.raises(fvcurv.InputError, match=advice):
        plan.write(plan.output(Path(f"a{suffix}"), fvcurv.Picture(np.ones((16, 32)))), FIELD[0])


def test_an_imaginary_part_is_never_dropped():
    with Plan() as plan, pytest.raises(fvcurv.InputError, match="cannot hold complex"):
        plan.write(plan.output(Path("a.tif"), fvcurv.Picture(FIELD.real)), FIELD)


@pytest.mark.parametrize("name", ["a.h5", "a.mat"])
def test_the_one_real_array_beside_pairs_is_the_default(name):
    hdf5(name, raw=pairs("f8"), image=FIELD.real)
    picture = fvcurv.read(name)
    np.testing.assert_array_equal(picture.data, FIELD.real)
    assert picture.fields == ("image", "raw")
    np.testing.assert_array_equal(fvcurv.read(name, field="raw").data, FIELD)


def test_a_pyramid_of_complex_values_has_complex_means():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(FIELD[0], subifds=1)
        file.write(FIELD[0, ::2, ::2], subfiletype=1)
    fvcurv.write("a.tif", NEW[0], like=fvcurv.read("a.tif"))
    expected = NEW[0].reshape(8, 2, 16, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(tifffile.imread("a.tif", level=1), expected)


def test_a_plot_shows_magnitudes():
    panels = [mock.Mock() for _ in range(4)]
    result = mock.Mock(image=NEW[0], parameters={"channel_axis": None})
    plot._draw(panels, fvcurv.Picture(FIELD[0]), result)
    for panel, values in zip(panels, (FIELD[0], NEW[0]), strict=False):
        np.testing.assert_allclose(panel.imshow.call_args.args[0], abs(values), rtol=1e-6)


def test_the_commands_describe_and_compare_them(run):
    np.save("a.npy", np.full((8, 8), 3 + 4j))
    np.save("b.npy", np.full((8, 8), 3 + 4j) * np.exp(2j * np.arcsin(0.05)))  # 0.5 away
    assert "complex128" in run("info a.npy")
    expected = "SNR 20.00 dB\nPSNR 20.00 dB\nSSIM 1.0000 of the magnitudes\n"
    assert run("compare a.npy b.npy") == expected
