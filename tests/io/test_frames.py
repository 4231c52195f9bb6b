"""A series that streams from file to file, against the same series read and written whole."""

import gzip
import os
import pickle
import tracemalloc
import warnings
from dataclasses import fields, replace
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile

import fvcurv
from fvcurv.io.frames import SpooledFrames, StoredFrames, opened_in_frames, writing_frames
from fvcurv.io.parts import scanning, tiles
from fvcurv.io.query import Query
from fvcurv.io.writing.plan import Plan

fits, mrcfile, zarr = map(pytest.importorskip, ("astropy.io.fits", "mrcfile", "zarr"))
MOVIE = np.random.default_rng(0).integers(0, 4000, (9, 2, 32, 48)).astype("u2")


@pytest.fixture(autouse=True)
def _in_a_folder_with_little_memory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(scanning, "SLAB_BYTES", 20_000)
    monkeypatch.setattr(tiles, "TILE", 5000)


def tiff(data=MOVIE, axes="TZYX", **how):
    how = {"photometric": "minisblack", "metadata": axes and {"axes": axes}, **how}
    return lambda name: tifffile.imwrite(name, data, **how)


def pyramid(name):
    with tifffile.TiffWriter(name, ome=True) as file:
        said = {"axes": "TZYX", "PhysicalSizeX": 2, "PhysicalSizeY": 2, "PhysicalSizeZ": 3}
        file.write(MOVIE, subifds=1, tile=(16, 16), compression="zlib", metadata=said)
        file.write(MOVIE[..., ::2, ::2], subfiletype=1)


def nifti(data, slope=None):
    image = nibabel.Nifti1Image(data, np.diag([2.0, 3, 4, 1]))
    image.header.set_slope_inter(slope, slope and 7)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    return image.to_filename


def hdf5(**how):
    def make(name):
        with h5py.File(name, "w") as file:
            said = {"axis_names": "TZYX", "missing_value": MOVIE[3, 0, 0, 0]}
            file.create_dataset("movie", data=MOVIE.astype(">u2"), **how).attrs.update(said)

    return make


def store(name):
    zarr.create_array(name, data=MOVIE, chunks=(4, 1, 32, 48), dimension_names=list("tzyx"))


def cube(name):
    unit = fits.PrimaryHDU(MOVIE[:, 0, 1:, 1:], fits.Header({"CTYPE3": "TIME", "DATAMAX": 4000}))
    fits.HDUList([unit, fits.TableHDU()]).writeto(name, checksum=True)


SOURCES = {
    "c.npy": lambda name: np.save(name, MOVIE[:, 0]),
    "fortran.npy": lambda name: np.save(name, np.asfortranarray(MOVIE[:, 0], ">f4")),
    "plain.h5": hdf5(),
    "deep.h5": hdf5(chunks=(9, 1, 8, 48), compression="gzip"),
    "a.zarr": store,
    "pages.tif": tiff(MOVIE[:, 0], None, compression="lzw", description="Sample 7"),
    "imagej.tif": tiff(imagej=True, truncate=True, byteorder=">"),
    "pyramid.tif": pyramid,
    "turned.tif": tiff(bigtiff=True, photometric="miniswhite", extratags=[(274, "H", 1, 6)]),
    "bits.tif": tiff(MOVIE > 2000),
    "rgb.tif": tiff(MOVIE.reshape(9, 32, 32, 3), "TYXS", photometric="rgb", compression="zlib"),
    "scaled.nii": nifti(MOVIE.T.astype("i2"), slope=0.25),
    "five.nii.gz": nifti(MOVIE.T[:, :, None]),
    "a.mrcs": lambda name: mrcfile.write(name, MOVIE[:, 0], voxel_size=2),
    "a.fits.gz": cube,
}


def blocks(picture):
    """Each frame's index and block. A file without frames is taken along its first axis."""
    axes, shape = picture.frame_axes or (0,), picture.data.shape
    for index in np.ndindex(*(shape[k] for k in axes)):
        places = dict(zip(axes, index, strict=True))
        yield index, tuple(places.get(k, slice(None)) for k in range(len(shape)))


def changed(values):
    return np.where(values == MOVIE[3, 0, 0, 0], values, 0.7 * values - 20).astype("f4")


def stream(source, target):
    with StoredFrames(Path(source), Query()) as stored, Plan([Path(source)], True) as plan:
        plan.find_inputs()
        like = stored.picture
        output = plan.output(Path(target), like, Path(source))
        with writing_frames(plan, output, np.float32, like.frame_axes or (0,)) as spool:
            for index, block in blocks(like):
                spool[index] = changed(stored[block])


def whole(source, target):
    picture = fvcurv.read(source)
    fvcurv.write(target, changed(picture.data), like=picture)


def contents(folder):
    def content(file):
        stored = file.read_bytes()
        if file.suffix == ".gz":  # it holds the time, and OME a new UUID
            return gzip.decompress(stored)
        before, _, after = stored.partition(b"urn:uuid:")
        return before + after[36:]

    return {file.relative_to(folder): content(file) for file in folder.rglob("*") if file.is_file()}


def assert_both_ways_agree(source, target):
    said = []
    for way in stream, whole:
        (folder := Path(way.__name__)).mkdir(exist_ok=True)
        with warnings.catch_warnings(record=True, action="always") as caught:
            way(source, folder / target)
        said.append([str(warning.message) for warning in caught])
    assert said[0] == said[1]
    assert contents(Path("stream")) == contents(Path("whole")) != {}


@pytest.mark.parametrize("name", SOURCES)
def test_frames_are_read_as_the_whole_is(name):
    SOURCES[name](name)
    picture = fvcurv.read(name)
    with StoredFrames(Path(name), Query(max_values=MOVIE.size // 4)) as stored:
        for field in fields(picture)[1:]:
            np.testing.assert_equal(*(getattr(p, field.name) for p in (stored.picture, picture)))
        some = np.s_[::-2, 1, 3:20, ::5, -1][: picture.data.ndim]
        for block in [block for _, block in blocks(picture)] * 2 + [some]:
            np.testing.assert_array_equal(stored[block], picture.data[block], strict=True)


@pytest.mark.parametrize("name", SOURCES)
def test_a_streamed_file_has_the_bytes_of_one_that_is_written_whole(name):
    SOURCES[name](name)
    assert_both_ways_agree(name, name)


@pytest.mark.parametrize(
    ("source", "target"),
    [
        *(("scaled.nii", target) for target in ("b.npy", "b.h5", "b.tif", "b.ome.zarr", "b.nrrd")),
        *((source, "b.nii.gz") for source in ("deep.h5", "rgb.tif", "c.npy")),
        ("deep.h5", "b.tif"),
        ("turned.tif", "b.fits"),
        ("fortran.npy", "b.tif"),
    ],
)
def test_so_has_one_of_another_format(source, target):
    SOURCES[source](source)
    assert_both_ways_agree(source, target)


def test_a_format_that_goes_by_the_values_sees_those_of_the_source():
    np.save("whole.npy", MOVIE[:, 0].astype("i4"))  # which needs 16 bits, unlike zeros
    assert_both_ways_agree("whole.npy", "*.png")
    np.save("halves.npy", MOVIE[:, 0] / 2)
    with (
        StoredFrames(Path("halves.npy"), Query()) as stored,
        pytest.raises(fvcurv.InputError, match="whole numbers"),
    ):
        Plan().output(Path("*.png"), stored.picture)


@pytest.mark.parametrize("name", ["pages.tif", "a.zarr"])
def test_the_target_may_be_the_source(name):
    SOURCES[name](name)
    whole(name, f"expected-{name}")
    stream(name, name)
    np.testing.assert_array_equal(fvcurv.read(name).data, fvcurv.read(f"expected-{name}").data)


@pytest.mark.parametrize(
    ("name", "target"), [("a.npy", "b.h5"), ("a.nii", "b.nii"), ("a.tif",) * 2]
)
def test_memory_holds_only_a_part(name, target, monkeypatch):
    monkeypatch.setattr(tiles, "TILE", 1 << 15)
    monkeypatch.setattr(scanning, "SLAB_BYTES", 1 << 16)
    movie = np.resize(MOVIE, (40, 1, 128, 128)).astype("f4")
    fvcurv.write(name, movie, like=fvcurv.Picture(movie, frame_axes=(0,)))
    tracemalloc.start()
    try:
        stream(name, target)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < movie.nbytes / 2


def test_a_compressed_file_is_not_unpacked_again_for_each_frame(monkeypatch):
    SOURCES["five.nii.gz"]("a.nii.gz")
    rewinds, rewind = [], gzip._GzipReader._rewind
    monkeypatch.setattr(gzip._GzipReader, "_rewind", lambda own: rewinds.append(rewind(own)))
    with StoredFrames(Path("a.nii.gz"), Query()) as stored:
        for time in reversed(range(9)):
            for other in range(2):
                np.testing.assert_array_equal(stored[:, :, 0, other, time], MOVIE[time, other].T)
        for time in reversed(range(9)):
            stored[:, :, 0, 0, time]
    assert 0 < len(rewinds) < 10


def test_a_series_that_is_too_long_to_be_read_whole_is_described(run):
    SOURCES["imagej.tif"]("a.tif")
    assert "9 x 2 x 32 x 48" in run("info a.tif --max-values 5000")


def test_some_files_are_only_read_whole():
    tifffile.imwrite("alpha.tif", MOVIE.reshape(9, 32, 24, 4), photometric="rgb")
    tifffile.imwrite("palette.tif", MOVIE.astype("u1"), colormap=np.ones((3, 256), "u2"))
    fvcurv.write("a.png", MOVIE[0, 0])
    for name in "alpha.tif", "palette.tif", "a.png":
        assert opened_in_frames(Path(name), Query()) is None


def test_a_small_file_cannot_declare_a_long_series_nor_any_a_huge_chunk():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("long", (10**6, 512, 512), "u1", chunks=(1, 512, 512))
        file.create_dataset("deep", (50, 512, 512), "u1", chunks=(50, 512, 512))
        file["ballast"] = MOVIE
    for field, count in ("long", "262,144,000,000"), ("deep", "13,107,200"):
        with pytest.raises(fvcurv.InputError, match=f"declares {count} values"):
            opened_in_frames(Path("a.h5"), Query(field=field, max_values=10**6))


def test_a_file_that_is_cut_short_is_named():
    SOURCES["c.npy"]("a.npy")
    os.truncate("a.npy", 9000)
    with pytest.raises(fvcurv.InputError, match=r"cannot read a\.npy: it is cut short"):
        stream("a.npy", "b.npy")
    assert os.listdir() == ["a.npy"]


def test_a_value_that_cannot_be_stored_leaves_nothing_behind():
    SOURCES["pages.tif"]("a.tif")
    with Plan() as plan:
        output = plan.output(Path("b.tif"), replace(fvcurv.read("a.tif"), frame_axes=(0,)))
        with (
            pytest.raises(fvcurv.InputError, match="cannot hold NaN"),
            writing_frames(plan, output, float) as spool,
        ):
            spool[8,] = np.full((32, 48), np.nan)
        assert os.listdir() == ["a.tif"]


def test_a_full_disk_is_named():
    resource = pytest.importorskip("resource")
    SOURCES["c.npy"]("a.npy")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(fvcurv.InputError, match=r"cannot write b\.tif: File too large"):
            stream("a.npy", "b.tif")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert os.listdir() == ["a.npy"]


def test_a_map_of_the_spool_has_the_frames_first_and_is_a_copy():
    values = MOVIE * (1 + 2j)
    with SpooledFrames(Path("spool"), values.shape, (1, 3), complex) as spool:
        for z, x in np.ndindex(2, 48):
            spool[z, x] = values[:, z, :, x]
        mapped = pickle.loads(pickle.dumps(spool.placement)).mapped()
        mapped[0] = 0
        np.testing.assert_array_equal(spool[0, 5], values[:, 0, :, 5])
    os.unlink("spool")
    np.testing.assert_array_equal(mapped[1], values[:, 1].transpose(2, 0, 1))
