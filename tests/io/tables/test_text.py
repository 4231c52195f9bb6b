import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fvcurv

SIGNAL = [1.5, -2.25, 1234.125, 0.004, 7.0, 3.75, -0.5, 12.5]
ROWS = "".join(f"{k / 4},{value}\n" for k, value in enumerate(SIGNAL))
CLEAN = "time,Température °C\n" + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "no header": ROWS,
    "title": "Run 7; probe 2, cold\n\n" + CLEAN,
    "title without header": "Run 7\n" + ROWS,
    "comments": "# 3 probes\n# t u\n" + ROWS.replace(",", " "),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "  " + ROWS.replace(",", "    ").replace("\n", "\n  "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": ROWS.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "".join(
        f'"{line.replace(";", '","')}"\n' for line in GERMAN.splitlines()
    ),
    "thousands": GERMAN.replace("1234", "1.234"),
    "thousands in quotes": CLEAN.replace("1234.125", '"1,234.125"'),
    "thousands with a space": GERMAN.replace("1234", "1\xa0234"),
    "exponents and true minus": CLEAN.replace("0.004", "+4E-03").replace("-2.25", "\u22122.25"),
    "excel hint": "sep=;\n" + GERMAN,
    "empty rows": "\n\n" + CLEAN.replace("7.0\n", "7.0\n\n  \n") + ",\n\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "time last": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()),
    "dates": "when,u\n"
    + "".join(f"2024-03-01 10:00:0{k / 4:.2f},{u}\n" for k, u in enumerate(SIGNAL)),
    "a column of labels": CLEAN.replace("\n", ",ok\n"),
    "full-width digits": CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "settings": "Instrument,ABC\nSample rate,1000\n" + CLEAN,
    "a setting without header": "Sample rate,1000\n" + ROWS,
    "a count": "8\n" + ROWS,
    "two header rows": "time,u\ns,mV\n" + ROWS,
    "footer": CLEAN + "total,4\nEnd of data\n",
    "sparse notes": CLEAN.replace("7.0", '7.0,"door, 2nd\ntime"').replace("3.75", "3.75,12"),
    "a remark": CLEAN.replace("7.0\n", "7.0\nTrigger on\n"),
    "comments like errors": "# raw data\n# Source: camera\n"
    + CLEAN.replace("7.0\n", "7.0\n# current in mA\n"),
    "newest first": "".join(f"{2 - k / 4},{u}\n" for k, u in enumerate(SIGNAL)),
    "clock": "".join(f"9:00:0{k / 4:.2f},{u}\n" for k, u in enumerate(SIGNAL)),
    "date apart": "time,date,y\n"
    + "".join(f"{k / 4},2024-01-01,{u}\n" for k, u in enumerate(SIGNAL)),
    "pandas": ",t,y\n" + "".join(f"{k},{k / 4},{u}\n" for k, u in enumerate(SIGNAL)),
    "across": ",".join(str(k / 4) for k in range(8)) + "\n" + ",".join(map(str, SIGNAL)),
    "no last line end": CLEAN.rstrip(),
}
ENCODINGS = "utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252 cp850 mac-roman".split()
CONTENTS = {name: text.encode() for name, text in FORMS.items()}
CONTENTS |= {name: GERMAN.encode(name) for name in ENCODINGS}
CONTENTS["mark without header"] = ROWS.encode("utf-8-sig")


def load(folder, content, **how):
    (folder / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return fvcurv.read(folder / "a.csv", **how)


@pytest.mark.parametrize("suffix", [".csv", ".TSV"])
@pytest.mark.parametrize("content", CONTENTS.values(), ids=CONTENTS)
def test_every_form_gives_the_same_numbers_and_writes_them_back(content, suffix, tmp_path):
    picture = load(tmp_path, content)
    fvcurv.write(tmp_path / f"b{suffix}", picture.data, like=picture)
    for found in picture, fvcurv.read(tmp_path / f"b{suffix}"):
        assert (found.data.tolist(), found.spacing) == (SIGNAL, (0.25,))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("\n1\n2\n3\n\n", [1, 2, 3]),
        ("u\n1,5\n2\n3,25\n", [1.5, 2, 3.25]),
        ("1,5\n2,05\n", [1.5, 2.05]),
        ("1,5,2\n", [1, 5, 2]),
        ("a,b\n9,5\n2,25\n", [[9, 5], [2, 25]]),
        ("1,2,3\n4,5,6\n7,8,9\n", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("0,1,2\n4.5,5.5,6.5\n7.5,8.5,9.5\n", [[4.5, 5.5, 6.5], [7.5, 8.5, 9.5]]),
    ],
)
def test_shapes(text, expected, tmp_path):
    assert load(tmp_path, text).data.tolist() == expected


def test_columns_are_signals_not_an_image(tmp_path):
    picture = load(tmp_path, "t,a,b\n" + "".join(f"{k},{k % 3},{k % 4}\n" for k in range(12)))
    assert (picture.data.shape, picture.channel_axis, picture.spacing) == ((12, 2), 1, (1,))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ROWS.replace("0.0,", "oops,", 1), "row 1, column 1 holds 'oops'"),
        (ROWS.replace("12.5", "oops"), "row 8, column 2 holds 'oops'"),
        ("x,1.5,9.5,2.5\n" + "3.5,2.5,7.5,1.5\n" * 3, "row 1, column 1 holds 'x'"),
        ("0.5,err,err\n" + "3.5,2.5,7.5\n" * 3, "row 1, column 2 holds 'err'"),
        ("1.S\n2.5\n1.5\n", "row 1, column 1 holds '1.S'"),
        ("1.5\noops\n2.5\n1.5\n0.5\n", "row 2, column 1 holds 'oops'"),
        (CLEAN.replace("7.0", "#DIV/0!"), "row 6, column 2 holds '#DIV/0!'"),
        ("".join(f"{k},{u} mV\n" for k, u in enumerate(SIGNAL)), "row 1, column 2 holds"),
        (ROWS.replace("1.5\n", "1.S\n", 1), "row 1, column 2 holds '1.S'"),
        (CLEAN.replace("7.0", "inf"), "row 6, column 2 holds 'inf'"),
        (GERMAN.replace("3,75", "3.75"), "row 7, column 2 holds '3.75'"),
        ("9,5\n2,25\n", "--decimal"),
        ("5\t1,234\n2\t7,500\n", "--decimal"),
        ("t,u\n0,\n1,\n", "column 2 .u. is mostly empty"),
        ("u\nabout 1.5\n2.5\n", "row 2, column 1 holds"),
        ("only words\n", "no numbers"),
        ("\n\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\x01\x02", "not a text"),
    ],
)
def test_flaws_and_doubts_are_named(text, cause, tmp_path):
    with pytest.raises(fvcurv.InputError, match=cause):
        load(tmp_path, text)


@pytest.mark.parametrize("content", CONTENTS.values(), ids=CONTENTS)
def test_a_table_that_is_not_changed_comes_out_byte_for_byte(content, tmp_path):
    picture = load(tmp_path, content)
    fvcurv.write(tmp_path / "b.csv", picture.data, like=picture)
    assert (tmp_path / "b.csv").read_bytes() == content


@pytest.mark.parametrize("hole", ["1.0,", "1.0"])
def test_an_empty_cell_is_a_gap_that_is_named(hole, tmp_path):
    with pytest.warns(UserWarning, match="row 6, column 2 is empty"):
        picture = load(tmp_path, CLEAN.replace("1.0,7.0", hole))
    np.testing.assert_array_equal(picture.data, [*SIGNAL[:4], np.nan, *SIGNAL[5:]])
    fvcurv.write(tmp_path / "b.csv", SIGNAL, like=picture)
    assert (tmp_path / "b.csv").read_text() == CLEAN


def test_a_row_of_delimiters_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="skipped.*row 7"):
        assert load(tmp_path, CLEAN.replace("7.0\n", "7.0\n,\n")).data.tolist() == SIGNAL


def test_an_empty_row_in_a_single_column_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="empty rows are skipped"):
        assert load(tmp_path, "1\n2\n\n3\n").data.tolist() == [1, 2, 3]


def test_decimal_settles_a_doubt(tmp_path):
    assert load(tmp_path, "9,5\n2,25\n", decimal="comma").data.tolist() == [9.5, 2.25]
    assert load(tmp_path, "9,5\n2,25\n", decimal="point").data.tolist() == [[9, 5], [2, 25]]


def test_a_header_cannot_become_a_formula(tmp_path):
    picture = load(tmp_path, '@title;=1+2\n"=cmd|calc",-u\n' + ROWS)
    fvcurv.write(tmp_path / "b.csv", picture.data, like=picture)
    title, header, *rows = csv.reader((tmp_path / "b.csv").read_text().splitlines())
    assert (title, header, rows[1]) == (["'@title;'=1+2"], ["'=cmd|calc", "'-u"], ["0.25", "-2.25"])


@given(st.lists(st.floats(-1e30, 1e30), min_size=8, max_size=8), st.sampled_from([CLEAN, GERMAN]))
def test_any_numbers_survive_writing(tmp_path_factory, numbers, text):
    folder = tmp_path_factory.mktemp("text")
    fvcurv.write(folder / "b.csv", numbers, like=load(folder, text))
    np.testing.assert_array_equal(fvcurv.read(folder / "b.csv").data, numbers)
