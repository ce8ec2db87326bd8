import json

import numpy as np
import pytest

from optimizer.inputs.errors import InputError
from testbed.content import prepare
from testbed.content.system import build_system
from tests.support import public_data
from tests.testbed.content.samples import decoded, manifest, scenario

TABLE = {
    "segment_duration_ms": 2000,
    "bitrates_kbps": [300, 600],
    "segment_sizes_bits": [[400_000, 960_000], [800_000, 1_440_000]],
}
CSV = "segment,bitrate_mbps,bytes\n0,0.3,50000\n0,0.6,120000\n1,0.3,100000\n1,0.6,180000\n"


def with_table(folder, name, text, encoding="utf-8", **options):
    (folder / name).write_bytes(text.encode(encoding))
    return scenario(folder, f"sizes = '{name}'", **options)


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("t.json", json.dumps(TABLE), "utf-8"),
        ("t.txt", json.dumps(TABLE), "utf-16"),
        ("t.csv", CSV, "utf-8-sig"),
        ("t.csv", "Größen\r\n\r\n" + CSV.upper().replace(",", ";").replace(".", ",") + ";;\n", "cp1252"),
        ("t.csv", CSV.replace(",", "\t").replace("\n1\t", "\n2\t").replace("\n0\t", "\n1\t"), "utf-16"),
    ],
)
def test_each_form_gives_the_same_sizes(tmp_path, name, text, encoding):
    media = build_system(with_table(tmp_path, name, text, encoding)).media_of(0)
    assert media.durations_s.tolist() == [2, 2]
    assert media.chunk_mbit == pytest.approx(np.array([[0.2, 0.4], [0.48, 0.72]]))


def test_a_csv_may_give_durations(tmp_path):
    text = "segment,bitrate_mbps,bytes,duration_s\n1,0.3,9,0.5\n0,0.3,9,2\n"
    assert build_system(with_table(tmp_path, "t.csv", text, ladder=[0.3])).media_of(
        0
    ).durations_s.tolist() == [2, 0.5]


def test_a_table_deploys_as_filler_of_its_sizes(tmp_path):
    content = prepare(with_table(tmp_path, "t.csv", CSV, catalog="size_scale = 0.1"))
    renditions = manifest(content)["videos"][0]["renditions"]
    assert [rendition["chunk_bytes"] for rendition in renditions] == [[2500, 5000], [6000, 9000]]
    assert decoded(content, 0, 1) == [content.segment(0, 1, index) for index in range(2)]


def test_a_segment_length_that_differs_is_pointed_out(tmp_path, capsys):
    build_system(with_table(tmp_path, "t.json", json.dumps(TABLE), segment_s=8))
    assert "Write segment_s = 2." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.json", "[]", "segment_duration_ms is missing"),
        ("t.json", json.dumps(TABLE | {"segment_sizes_bits": []}), "not empty"),
        ("t.json", json.dumps(TABLE | {"segment_sizes_bits": [[1]]}), r"bits\[0\] has 1 sizes"),
        ("t.json", json.dumps(TABLE | {"segment_sizes_bits": [[1, "2"]]}), r"bits\[0\]\[1\] = '2'"),
        ("t.json", json.dumps(TABLE | {"bitrates_kbps": [300, 700]}), r"bitrates_mbps = \[0.3, 0.7\]"),
        ("t.csv", "", "empty"),
        ("t.csv", CSV.split()[0], "no rows"),
        ("t.csv", CSV.replace("bytes", "size"), "lacks the column bytes"),
        ("t.csv", CSV.replace("50000", "big"), "row 2: bytes is 'big'"),
        ("t.csv", CSV.replace("50000", ""), "row 2: bytes is empty"),
        ("t.csv", CSV.replace("50000", "-5"), "row 2: bytes is -5"),
        ("t.csv", CSV + "1,0.6,5\n", "row 6: segment is 1, which is there already"),
        ("t.csv", CSV + "2,0.6,5\n", "no row for segment 2 at 0.3 Mbit/s"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_table_gets_the_place_and_the_fix(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        build_system(with_table(tmp_path, name, text))


def test_a_scenario_may_take_some_of_a_tables_bitrates(tmp_path):
    table = TABLE | {
        "bitrates_kbps": [991, 230, 477],
        "segment_sizes_bits": [[2e6, 4e5, 1e6], [18e5, 5e5, 9e5]],
    }
    system = build_system(with_table(tmp_path, "t.json", json.dumps(table), ladder=[0.23, 0.991]))
    assert system.media_of(0).chunk_mbit == pytest.approx(np.array([[0.2, 0.25], [1, 0.9]]))


def test_some_of_big_buck_bunnys_bitrates(tmp_path):
    path = public_data("sabre_bbb.json")
    system = build_system(scenario(tmp_path, f"sizes = '{path}'", ladder=[0.23, 0.991, 6], segment_s=3))
    bits = np.array(json.loads(path.read_text())["segment_sizes_bits"])
    assert system.lengths.tolist() == [len(bits)]
    assert system.media_of(0).chunk_mbit == pytest.approx(bits.T[[0, 4, 9]] / 2e6)
