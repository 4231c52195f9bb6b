"""Small programs that worked with a release, and so have to work with every later one.

Each runs in an empty folder. Add to this file, but never edit what it has.
"""

import dataclasses
from pathlib import Path

import h5py
import numpy as np
import scipy.io

import fvcurv
from fvcurv.cli.main import main

PROGRAMS = []


def works_with(*commits):
    def register(program):
        PROGRAMS.append((program, commits))
        return program

    return register


def written_for(commit):
    return [program for program, commits in PROGRAMS if commit in commits]


def scene(shape):
    """A ramp with a step across its last axis, and noise."""
    ramp = 60 + 40 * np.indices(shape)[0] / shape[0] + 80 * (np.indices(shape)[-1] > shape[-1] / 3)
    return (ramp + np.random.RandomState(0).normal(0, 8, shape)).astype("f4")


def write_cooling(name, rows):
    columns = scene((rows,)), 20 + 60 * np.exp(-np.arange(rows) / 50)
    header = {"header": "signal,temperature", "comments": ""}
    np.savetxt(name, np.transpose(columns), "%.3f", ",", **header)


def container(suffix, array, **attributes):
    """The picture of a file that has one other member."""
    if suffix == ".mat":
        scipy.io.savemat("in.mat", {"scan": array, "gain": 2.0})
    else:
        with h5py.File("in.h5", "w") as file:
            file.create_dataset("scan", data=array).attrs.update(attributes)
            file["gain"] = 2.0
    return fvcurv.read(f"in{suffix}")


def rewritten(picture, data, suffix, **changes):
    name = f"out{data.size}{suffix}"
    fvcurv.write(name, data, like=dataclasses.replace(picture, data=data, **changes))
    return fvcurv.read(name)


@works_with("83d3f49")
def fractions_from_an_integer_source():
    for suffix in ".h5", ".mat":
        picture = container(suffix, scene((6, 7)).astype("u2"))
        fractions = (picture.data / picture.data.max()).astype("f4")
        found = rewritten(picture, fractions, suffix).data
        np.testing.assert_array_equal(found, fractions, strict=True)


@works_with("83d3f49")
def fewer_axes_more_axes_and_a_crop():
    for suffix in ".h5", ".mat":
        picture = container(suffix, scene((5, 6, 7)), spacing=(2, 1, 1))
        for data in picture.data[2], np.stack([picture.data] * 2), picture.data[1:, :3]:
            np.testing.assert_array_equal(rewritten(picture, data, suffix).data, data, strict=True)


@works_with("83d3f49")
def colour_to_grey():
    fvcurv.write("in.png", scene((6, 7, 3)).astype("u1"))
    picture = fvcurv.read("in.png")
    grey = picture.data[..., 1]
    for suffix in ".png", ".tif", ".npy", ".h5", ".nii":
        found = rewritten(picture, grey, suffix, channel_axis=None, colours=None)
        assert sorted(found.data.shape) == [6, 7]
        np.testing.assert_array_equal(
            found.data.T if found.data.shape == (7, 6) else found.data, grey
        )


@works_with("83d3f49")
def a_crop_of_a_table():
    np.savetxt("in.csv", scene((40, 2)), delimiter=",", header="left,right", comments="")
    picture = fvcurv.read("in.csv")
    found = rewritten(picture, picture.data[5:30], ".csv")
    np.testing.assert_array_equal(found.data, picture.data[5:30])
    assert Path("out50.csv").read_text().startswith("left,right\n")


@works_with("83d3f49")
def another_spacing():
    picture = container(".h5", scene((5, 6, 7)), spacing=(2, 1, 1))
    assert rewritten(picture, picture.data, ".h5", spacing=(7, 5, 5)).spacing == (7, 5, 5)


@works_with("83d3f49")
def a_signal_beside_a_falling_temperature():
    write_cooling("in.csv", rows=120)
    assert fvcurv.read("in.csv").data.shape == (120, 2)


@works_with("83d3f49")
def a_variable_keeps_its_name_in_hdf5():
    picture = container(".mat", scene((6, 7)))
    fvcurv.write("out.h5", picture.data, like=picture)
    with h5py.File("out.h5") as file:
        np.testing.assert_array_equal(file["scan"], picture.data)


@works_with("9961a06")
def a_variable_is_data_in_hdf5():
    picture = container(".mat", scene((6, 7)))
    fvcurv.write("out.h5", picture.data, like=picture)
    with h5py.File("out.h5") as file:
        np.testing.assert_array_equal(file["data"], picture.data)
    np.testing.assert_array_equal(fvcurv.read("out.h5", field="data").data, picture.data)


@works_with("83d3f49")
def three_formats_are_arrays():
    np.save("in.npy", z := scene((6, 7)))
    for picture in fvcurv.read("in.npy"), container(".h5", z), container(".mat", z):
        assert picture.format == "arrays"
        assert picture.format in ("tiffs", "arrays")


@works_with("9961a06")
def three_formats_have_their_own_names():
    np.save("in.npy", z := scene((6, 7)))
    pictures = fvcurv.read("in.npy"), container(".h5", z), container(".mat", z)
    assert [{"npy": 0, "hdf5": 1, "matlab": 2}[one.format] for one in pictures] == [0, 1, 2]


@works_with("83d3f49")
def abbreviated_flags():
    np.save("in.npy", z := scene((6, 7)))
    assert main("denoise in.npy in.npy --model tv --a=5 --co channel --o --no".split()) == 0
    np.testing.assert_allclose(np.load("in.npy"), fvcurv.denoise(z, "tv", alpha=5).image, 1e-6)


@works_with("83d3f49", "9961a06")
def one_output_is_written_again_and_again():
    z = scene((6, 7))
    pictures = [fvcurv.Picture(z), container(".mat", z + 1), container(".h5", z + 2)]
    for suffix in ".h5", ".mat":
        for picture in pictures[0], pictures[0], pictures[1 + (suffix == ".h5")]:
            for _ in range(2):
                fvcurv.write(f"out{suffix}", picture.data, like=picture)
            np.testing.assert_array_equal(fvcurv.read(f"out{suffix}").data, picture.data)


@works_with("e1c1ba5")
def a_noise_model_goes_through_plain_values():
    z = scene((12, 12))
    model = fvcurv.NoiseModel(gain=0.5, offset=0, read_noise=2)
    first, again = (fvcurv.denoise(z, noise=one).image for one in (model, model.as_dict()))
    np.testing.assert_array_equal(first, again)
    assert np.abs(first - z).max() > 1


@works_with("ee60572")
def gaps_are_filled_from_file_to_file():
    z = scene((12, 12))
    z[4, 8] = np.nan
    np.save("in.npy", z)
    fvcurv.restore_file("in.npy", "out.h5", inpaint=True)
    assert abs(fvcurv.read("out.h5").data[4, 8] - z[3:6:2, 7:10].mean()) < 20


@works_with("f5c0e5d", "ca29968")
def the_trained_model_by_name():
    z = scene((24, 24))
    result = fvcurv.denoise(z, "trained", sigma=8)
    assert np.diff(result.image, axis=0).std() < np.diff(z, axis=0).std() / 2


@works_with("c39af71", "9961a06")
def named_axes_go_through_every_container():
    z = scene((4, 5, 6))
    like = fvcurv.Picture(z, (2, 0.5, 0.5), axes="ZYX", unit="µm")
    for name in "a.h5", "a.npz", "a.zarr", "a.ome.zarr", "a.nrrd", "a.fits":
        for _ in range(2):
            fvcurv.write(name, z, like=like)
        found = fvcurv.read(name)
        assert (found.axes, found.spacing, found.unit) == ("ZYX", (2, 0.5, 0.5), "µm")
        np.testing.assert_array_equal(found.data, z)
