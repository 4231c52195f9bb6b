"""Which cells of a table are signals, where their samples lie, and that no other cell changes."""

import contextlib
import csv
import io
import random
import tracemalloc
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import rms

import fvcurv
from fvcurv.io.query import Query
from fvcurv.io.tables import reading

RANDOM = np.random.default_rng(0)
START = datetime(2024, 3, 1, 23, 59, 50)


def saved(folder, rows):
    (folder / "a.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return folder / "a.csv"


def axis_cells(kind, count, random):
    """A heading and the cells for each column of an axis."""
    rows, uneven = range(count), np.cumsum(random.uniform(0.1, 3, count))
    times = [START + timedelta(seconds=k) for k in rows]
    return {
        "none": [],
        "index": [("", rows)],
        "shuffled index": [("", random.permutation(count))],
        "index and time": [("", rows), ("t", [k / 8 for k in rows])],
        "uneven": [("x", [f"{x:.3f}0" for x in uneven])],
        "falling": [("shift", [f"{4000 - x:.2f}" for x in uneven])],
        "repeat": [("wavelength", [400 + k - (k == 5) for k in rows])],
        "rounded": [("stamp", [f"{k / 60:.2f}" for k in rows])],
        "iso": [("when", [time.isoformat() for time in times])],
        "date and clock": [
            ("date", [f"{time:%d/%m/%Y}" for time in times]),
            ("time", [f"{time.hour}:{time:%M:%S}" for time in times]),
        ],
    }[kind]


AXES = "none,index,shuffled index,index and time,uneven,falling,repeat,rounded,iso,date and clock"


@settings(max_examples=150)
@given(
    axis=st.sampled_from(AXES.split(",")),
    count=st.sampled_from([1, 2, 3, 10]),
    delimiter=st.sampled_from(",;\t"),
    extras=st.sets(st.sampled_from("title header units footer notes labels comment last".split())),
    seed=st.integers(0, 1000),
)
def test_only_the_signals_change(tmp_path_factory, axis, count, delimiter, extras, seed):
    random, length = np.random.default_rng(seed), 40
    values = random.normal(size=(length, count)).round(4)
    signals = [(f"ch{k}", [f"{v:.4f}" for v in column]) for k, column in enumerate(values.T)]
    kept = axis_cells(axis, length, random)
    columns = signals + kept if "last" in extras and "index" not in axis else kept + signals
    if "labels" in extras:
        columns.append(("state", random.choice(["ok", "2nd run", "-"], length)))
    if "notes" in extras:
        columns.append(("note", ['door; "open", 3' * (k % 9 == 4) for k in range(length)]))
    body = [list(map(str, row)) for row in zip(*(cells for _, cells in columns), strict=True)]
    above = [["Run 7"], ["Sample rate", "1000"], []] * ("title" in extras)
    if "header" in extras or axis == "shuffled index":
        above += [[name for name, _ in columns]]
        above += [[name and "mV" for name, _ in columns]] * ("units" in extras)
    rows = above + body[:9] + [["# current in mA"]] * ("comment" in extras) + body[9:]
    rows += [["End of data"], ["Mean", "0.5"]] * ("footer" in extras)

    folder, text = tmp_path_factory.mktemp("table"), io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    (folder / "a.csv").write_text(text.getvalue(), newline="")
    picture = fvcurv.read(folder / "a.csv")
    np.testing.assert_array_equal(picture.data.reshape(length, -1), values)
    assert bool(picture.frame_axes) == (count > 1) or (count == 10 and axis in ("none", "index"))
    fvcurv.write(folder / "b.csv", picture.data + 100, like=picture)
    for row, restored in zip(body, values + 100, strict=True):
        for signal, value in zip(signals, restored.tolist(), strict=True):
            row[columns.index(signal)] = repr(value)
    with (folder / "b.csv").open(newline="") as file:
        assert list(csv.reader(file, delimiter=delimiter)) == rows


def test_fuzzed_tables_end_in_a_result_or_a_message_of_ours(tmp_path):
    pieces = (
        '1 2.5 -3e4 0 1,5 1e999 nan t x # " "" 9:00 01/02/2024 2024-13-01 = é , ; | sep=;'.split()
    )
    pieces += [" ", "\t", "\n", "\n", "\r", ",", "\n1,2", "\n3,4.5", "1e308", "-1e308", "\x1a"]
    choices, outcomes = random.Random(0), set()
    for _ in range(1500):
        lines = [f"{k},{choices.random():.2f}\n" for k in range(choices.choice([0, 3, 25]))]
        for _ in range(choices.randrange(1, 12)):
            lines.insert(choices.randrange(len(lines) + 1), choices.choice(pieces))
        (tmp_path / "a.csv").write_text("".join(lines))
        # The reader is called directly, since fvcurv.read turns any exception into an InputError.
        with warnings.catch_warnings(), contextlib.suppress(fvcurv.InputError):
            warnings.simplefilter("ignore", UserWarning)
            outcomes.add(reading.read(tmp_path / "a.csv", Query()).data.ndim)
    assert outcomes == {1, 2}


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("index", [False, True])
def test_a_matrix_as_pandas_saves_it_is_an_image(index, whole, tmp_path):
    matrix = RANDOM.integers(0, 255, (12, 10)) if whole else RANDOM.normal(size=(12, 10))
    rows = [[""] * index + list(range(10))] + [
        [k] * index + r for k, r in enumerate(matrix.tolist())
    ]
    found = fvcurv.read(saved(tmp_path, rows))
    assert (found.data.tolist(), found.frame_axes) == (matrix.tolist(), ())


@pytest.mark.parametrize("index", [False, True])
def test_a_series_as_pandas_saves_it_is_a_signal(index, tmp_path):
    signal = RANDOM.normal(size=9).tolist()
    rows = [[""] * index + [0]] + [[k] * index + [value] for k, value in enumerate(signal)]
    assert fvcurv.read(saved(tmp_path, rows)).data.tolist() == signal


@pytest.mark.parametrize("axis", [0, 1])
def test_the_edge_of_a_sloping_image_is_no_axis(axis, tmp_path):
    image = 10.0 * np.indices((12, 12))[axis] + RANDOM.normal(size=(12, 12))
    assert fvcurv.read(saved(tmp_path, image.tolist())).data.shape == (12, 12)


@pytest.mark.parametrize(
    ("cells", "step", "uneven"),
    [
        ([f"{k / 60:.2f}" for k in range(61)], 1 / 60, False),
        ([k for k in range(62) if k != 30], 61 / 60, True),
        ([f"{k + 1:02d}/03/2024" for k in range(11)], 86400, False),
        ([f"03/{k + 9:02d}/24" for k in range(11)], 86400, False),
        ([f"{k + 1} Mar 2024 1:00 PM" for k in range(11)], 86400, False),
        ([f"{(22 + k) % 24}:00:00" for k in range(11)], 3600, False),
        (np.geomspace(1, 101, 11), 10, True),
    ],
)
def test_where_the_samples_lie(cells, step, uneven, tmp_path):
    found = fvcurv.read(saved(tmp_path, [(cell, RANDOM.normal()) for cell in cells]))
    assert (found.spacing, found.positions is not None) == (pytest.approx((step,)), uneven)


def test_flags_settle_what_is_in_doubt(run, tmp_path):
    noise, growth = RANDOM.normal(size=(2, 30)), np.cumsum(RANDOM.uniform(1, 2, 30))
    path = saved(
        tmp_path, [("depth (mm)", "total", "x", "y"), *zip(range(30), growth, *noise, strict=True)]
    )
    with pytest.warns(UserWarning, match="total.*monotone.*--columns"):
        found = fvcurv.read(path)
    assert (found.data.T.tolist(), found.unit) == (noise.tolist(), "mm")
    found = fvcurv.read(path, columns="y,3", axis_column="total")
    assert (found.data.T.tolist(), found.positions.tolist()) == (
        noise[::-1].tolist(),
        growth.tolist(),
    )
    assert fvcurv.read(path, axis_column="none").data.shape == (30, 4)
    assert "no column 'z'" in run("info a.csv --columns z", 2)
    run("denoise a.csv b.csv --columns x --report r.json")
    run("repeat r.json c.csv")
    before, after = (np.loadtxt(name, delimiter=",", skiprows=1) for name in ("a.csv", "c.csv"))
    assert np.any(before != after, axis=0).tolist() == [False, False, True, False]


def test_an_axis_that_turns_back_is_still_not_restored(tmp_path):
    sweep = np.abs(np.arange(-15, 15)) / 10
    with pytest.warns(UserWarning, match="turns back at row 17"):
        assert fvcurv.read(saved(tmp_path, np.c_[sweep, RANDOM.normal(size=30)])).data.ndim == 1


@pytest.mark.parametrize("direction", [1, -1])
def test_uneven_samples_are_restored_on_their_true_positions(direction, tmp_path):
    random = np.random.default_rng(1)
    x = np.sort(random.random(300))[::direction]
    clean = 2000 * x + 40 * (x > 0.5)
    y = clean + random.normal(size=300)
    y[70] = np.nan
    fvcurv.restore_file(saved(tmp_path, np.c_[x, y]), tmp_path / "b.csv")
    positions, restored = np.loadtxt(tmp_path / "b.csv", delimiter=",").T
    assert positions.tolist() == x.tolist()
    assert (
        rms(np.delete(restored - clean, 70))
        < 0.45
        < 0.8
        < rms(np.delete(fvcurv.denoise(y).image - clean, 70))
    )
    (filled,) = fvcurv.restore_file(tmp_path / "a.csv", tmp_path / "b.csv", inpaint=True)
    assert abs(filled.image[70] - clean[70]) < 2
    assert np.delete(filled.image, 70).tolist() == np.delete(y, 70).tolist()
    with pytest.raises(fvcurv.InputError, match="evenly spaced"):
        fvcurv.restore_file(tmp_path / "a.csv", tmp_path / "b.csv", psf="box:3")


@pytest.mark.parametrize(
    ("heading", "shape"), [("temperature", (30, 2)), ("shift", (30,)), ("u (nm)", (30,))]
)
def test_a_last_column_that_only_falls_is_an_axis_by_its_heading(heading, shape, tmp_path):
    columns = RANDOM.normal(size=30), np.geomspace(80, 20, 30)
    path = saved(tmp_path, [("signal", heading), *zip(*columns, strict=True)])
    with warnings.catch_warnings(record=True, action="always") as doubts:
        assert fvcurv.read(path).data.shape == shape
    assert len(doubts) == len(shape) - 1
    assert fvcurv.read(path, axis_column=2).data.shape == (30,)


def test_a_long_table_takes_little_room_and_is_judged_by_its_true_size(tmp_path):
    """Its notes run over two lines, wherever the blocks of its text may end."""
    values = RANDOM.normal(size=(count := 6_000)).round(4)
    rows = [(k / 8, u, '"a\nb"' * (k % 3 == 0)) for k, u in enumerate(values)]
    path = saved(tmp_path, [("t", "u", "note"), *rows])
    picture = fvcurv.read(path, max_values=2 * count)
    fvcurv.write(tmp_path / "b.csv", picture.data, like=picture)
    tracemalloc.start()
    fvcurv.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 220 * count  # a million rows then fit in 400 MB beside the libraries
    assert (tmp_path / "b.csv").read_bytes() == path.read_bytes()
    np.testing.assert_array_equal(picture.data, values)
    with pytest.raises(fvcurv.InputError, match="12,000 values"):
        fvcurv.read(path, max_values=2 * count - 1)
    with pytest.raises(fvcurv.InputError, match="row 8002, column 2 holds 'oops'"):
        fvcurv.read(saved(tmp_path, [("t", "u", "note"), *rows, (count / 8, "oops", "")]))
