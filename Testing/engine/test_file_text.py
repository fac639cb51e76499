"""Seeds, names, presets and tables, as editors and spreadsheets save them."""

import csv
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jointprior import JointPriorError, Volume
from jointprior.files import read_names, read_preset, read_seeds, write_csv, write_preset
from jointprior.imaging.volume import resampled

ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])
LINE_ENDS = st.sampled_from(["\n", "\r\n"])
NAMES = st.text("abÖ頭12 ,-", min_size=1, max_size=8).map(str.strip).filter(bool)
POINTS = st.dictionaries(NAMES, st.tuples(*[st.floats(-1e4, 1e4)] * 3), min_size=1, max_size=4)
JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["LPS", "ROI", "", "1"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("position"), inner),
    max_leaves=6,
)


def markups(points, system="LPS"):
    listed = [{"label": name, "position": position} for name, position in points.items()]
    listed.append({"label": "unplaced", "position": "", "positionStatus": "undefined"})
    markup = {"type": "Fiducial", "coordinateSystem": system, "controlPoints": listed}
    return json.dumps({"markups": [markup]}, indent=1, ensure_ascii=False)


def fcsv(points, system="LPS"):
    lines = [
        f"# CoordinateSystem = {system}",
        "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID",
        *(f'1,{x},{y},{z},0,0,0,1,1,1,0,"{name}",,,2,0' for name, (x, y, z) in points.items()),
        "9,0,0,0,0,0,0,1,1,1,0,unplaced,,,0,0",
    ]
    return "\n".join(lines)


@given(POINTS, st.sampled_from(["RAS", "LPS"]), ENCODINGS, LINE_ENDS)
def test_points_arrive_in_ras(tmp_path_factory, points, system, encoding, line_end):
    folder = tmp_path_factory.mktemp("points")
    signs = (1, 1, 1) if system == "RAS" else (-1, -1, 1)
    for name, write in [("seeds.MRK.json", markups), ("seeds.fcsv", fcsv)]:
        (folder / name).write_text(write(points, system), encoding, newline=line_end)
        found = read_seeds(folder / name).points
        assert list(found) == list(points)
        for key, position in points.items():
            np.testing.assert_array_equal(found[key], [np.multiply(position, signs)])


@given(
    st.dictionaries(
        st.sampled_from(["type", "controlPoints", "coordinateSystem", "center", "size"]), JSON
    ),
    st.text('0123456789,;."#=\nxyz'),
)
def test_any_text_gives_values_or_a_message(tmp_path_factory, markup, text):
    folder = tmp_path_factory.mktemp("text")
    (folder / "a.mrk.json").write_text(json.dumps({"markups": [markup]}))
    (folder / "a.fcsv").write_text(text)
    for name in ("a.mrk.json", "a.fcsv"):
        with suppress(JointPriorError):
            seeds = read_seeds(folder / name)
            assert seeds.points or seeds.regions
        with suppress(JointPriorError):
            assert all(each.label > 0 and each.name for each in read_names(folder / name))
        with pytest.raises(JointPriorError):
            read_preset(folder / name)


def test_a_box_is_a_region(tmp_path):
    box = {"type": "ROI", "center": [-4, -5, 6], "size": [3, 5, 1]}
    (tmp_path / "box.mrk.json").write_text(json.dumps({"markups": [box]}))
    regions = read_seeds(tmp_path / "box.mrk.json").regions
    expected = np.zeros((10, 10, 10))
    expected[3:6, 3:8, 6] = 1
    np.testing.assert_array_equal(resampled(regions, Volume(expected)).voxels, expected)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.fcsv", fcsv({"a": (1, 2, 3)}, "2").encode(), "coordinate system is '2'"),
        ("a.fcsv", fcsv({"a": (1, "two", 3)}).encode(), "line 3 is not a point"),
        ("a.fcsv", fcsv({"a": (1, "nan", 3)}).encode(), "'a' has no position"),
        ("a.fcsv", fcsv({"é": (1, 2, 3)}).encode("cp1252"), "Save it as UTF-8"),
        ("a.mrk.json", markups({}).encode(), "no placed points"),
        ("a.mrk.json", markups({"a": (1, 2, 3)}).encode()[:-9], "not valid JSON"),
        ("a.mrk.json", markups({}).replace("undefined", "set").encode(), "no positionStatus"),
        ("a.txt", b"1 2 3", "not seeds"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_seeds_name_the_file_and_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(JointPriorError, match=f"{name}: .*{cause}"):
        read_seeds(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text", "color"),
    [
        ("slicer.ctbl", "# table\n0 none 0 0 0 0\n300 Côte_gauche 255 0 51 255", (1, 0, 0.2)),
        ("snap.label", '  300  255 0 51   1  1  1    "Côte gauche"', (1, 0, 0.2)),
        ("a.csv", "Name,LabelValue,Color_R,Color_G,Color_B\nCôte gauche,300,255,0,51", (1, 0, 0.2)),
        ("a.csv", "My labels\n\nLabel Number;Label Name;Class\n300; Côte gauche ;x\n;;", None),
        ("a.tsv", "300.0\tCôte gauche", None),
        ("a.csv", "3E+02,Côte gauche", None),
        ("a.txt", "300 Côte gauche", None),
        ("dataset.json", '{"labels": {"0": "background", "300": "Côte gauche"}}', None),
        ("dataset.json", '{"labels": {"all": [1, 300], "Côte gauche": 300}}', None),
    ],
)
def test_tables_of_names(tmp_path, name, text, color):
    (tmp_path / name).write_text(text, "utf-8-sig", newline="\r\n")
    (structure,) = read_names(tmp_path / name)
    assert (structure.label, structure.name) == (300, "Côte gauche")
    assert color in (None, structure.color)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("label,name\nn/a,Liver\n2,Spleen", "'n/a' is not a label value"),
        ("label,name\n#N/A,Liver\n2,Spleen", "is not a label value"),
        ("label,r,g,b\n1,10,20,30", "Give the names a column"),
        ("1,Liver\n1,Spleen", "listed twice"),
    ],
)
def test_a_doubtful_table_of_names_is_refused(tmp_path, text, cause):
    (tmp_path / "names.csv").write_text(text)
    with pytest.raises(JointPriorError, match=cause):
        read_names(tmp_path / "names.csv")


@given(st.dictionaries(NAMES, st.floats(-1e9, 1e9)))
def test_a_preset_round_trips(tmp_path_factory, settings):
    write_preset(path := tmp_path_factory.mktemp("preset") / "mine.json", "joint", settings)
    assert read_preset(path) == ("joint", settings)


@pytest.mark.parametrize("version", ["1", "1.0", '"1.0"', '"1"'])
def test_a_presets_version_is_a_number_however_it_is_written(tmp_path, version):
    (path := tmp_path / "a.json").write_text(
        f'{{"version": {version}, "method": "m", "settings": {{}}}}'
    )
    assert read_preset(path) == ("m", {})


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1"]
    write_csv(tmp_path / "table.csv", [[*texts, -1.5, "Zoë, <b>x</b>"]])
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert list(csv.reader(stream)) == [[*(f"'{t}" for t in texts), "-1.5", "Zoë, <b>x</b>"]]
