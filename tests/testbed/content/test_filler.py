import shutil
from types import SimpleNamespace

import pytest

from optimizer.inputs.errors import InputError
from testbed.content import prepare
from testbed.content.system import build_system
from tests.testbed.content.samples import decoded, manifest, scenario


def test_chunks_have_their_scaled_size_and_decode_to_the_filler(tmp_path):
    content = prepare(scenario(tmp_path, "count = 2\nduration_s = 5"))
    assert content.size_scale == pytest.approx(8000 / 37_500)
    seen = []
    for number, video in enumerate(manifest(content)["videos"]):
        assert video["durations_s"] == [2, 2, 2]
        assert [rendition["chunk_bytes"] for rendition in video["renditions"]] == [[8000] * 3, [16_000] * 3]
        for quality in range(2):
            segments = decoded(content, number, quality)
            assert segments == [content.segment(number, quality, index) for index in range(3)]
            seen += [segment[:16] for segment in segments]
    assert len(set(seen)) == 12


def test_each_server_gets_only_its_own_chunks(tmp_path):
    content = prepare(scenario(tmp_path, "duration_s = 2\nplacement = [3, 0, 2]"))
    names = [sorted(path.name for path in content.packs(server).values()) for server in range(4)]
    assert names == [["0.0.pack", "1.0.pack"], [], ["0.1.pack", "1.1.pack"], ["0.2.pack", "1.2.pack"]]
    assert len(content.packs(None)) == 6
    assert content.static_files == {}


def test_filler_is_never_enlarged(tmp_path):
    assert prepare(scenario(tmp_path, ladder=[0.01])).size_scale == 1


def test_the_digest_follows_what_is_deployed(tmp_path):
    def digest(extra="", **options):
        return prepare(scenario(tmp_path, f"duration_s = 2\n{extra}", **options)).digest

    changed = [
        digest(),
        digest(seed=2),
        digest("name = 'y'"),
        digest("placement = [0, 1, 3]\nname = 'x'"),
        digest("placement = [0, 2, 3]\nname = 'x'"),
        digest(catalog="size_scale = 0.1"),
    ]
    assert len(set(changed)) == 6
    assert digest("# a comment") == changed[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"catalog": "size_scale = 0.001"},
            r"size_scale = 0.001 shrinks a chunk to 38 bytes.*0.00259 or more",
        ),
        ({"video": "count = 2000\nduration_s = 3000"}, "6,000,000 segments.*at most 2,000,000"),
        ({"video": "count = 30\nduration_s = 30000", "catalog": "size_scale = 1"}, "152 GB.*at most 100 GB"),
        ({"ladder": [2000], "catalog": "size_scale = 1"}, "500 MB, over the limit of 250 MB"),
    ],
)
def test_too_much_or_too_little_is_refused_before_any_is_written(tmp_path, cache, options, message):
    with pytest.raises(InputError, match=message):
        prepare(scenario(tmp_path, **options))
    assert not list(cache.rglob("*.pack"))


def test_a_full_disk_is_named_beforehand(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match=r"0\.0 GB free.*TESTBED_CACHE"):
        prepare(scenario(tmp_path))


def test_balanced_placement_is_what_the_servers_get(tmp_path):
    described = scenario(tmp_path, "count = 4\nduration_s = 2", catalog='placement = "balanced"')
    content = prepare(described)
    holders = [video["renditions"][0]["servers"] for video in manifest(content)["videos"]]
    assert holders == build_system(described).placement[:, 0].tolist()
    assert [len(content.packs(server)) for server in range(4)] == [6] * 4
    assert content.digest != prepare(scenario(tmp_path, "count = 4\nduration_s = 2")).digest
