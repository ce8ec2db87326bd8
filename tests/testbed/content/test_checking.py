"""`doctor` and `deploy --dry-run` refuse the content that `deploy` refuses, and make none."""

import pytest

from optimizer.inputs.errors import InputError
from testbed.content import check_content, prepare
from testbed.doctor import examine
from tests.testbed.content.samples import make_clip, scenario

pytestmark = pytest.mark.heavy

TOO_MUCH = {
    "the chunks come to 12. GB": ("duration_s = 33400", [20]),
    "would be 275 MB": ("duration_s = 2", [1100]),
    "no such file. Copy the whole tree": ("source = 'list.m3u8'", [1]),
}


@pytest.mark.parametrize("message", TOO_MUCH)
def test_what_deploy_refuses_is_refused_beforehand(tmp_path, message):
    (tmp_path / "list.m3u8").write_text("#EXTM3U\n#EXTINF:2,\ngone.ts\n#EXT-X-ENDLIST\n")
    loaded = scenario(tmp_path, *TOO_MUCH[message], catalog="size_scale = 1")
    with pytest.raises(InputError, match=message) as refusal:
        prepare(loaded)
    finding = examine(loaded)[-1]
    assert (finding.name, finding.needed, finding.ok) == ("content", True, False)
    assert finding.detail == str(refusal.value)


def test_checking_makes_nothing_and_foresees_the_size(tmp_path, cache):
    make_clip(tmp_path / "clip.mp4", seconds=2, audio=False)
    assert check_content(scenario(tmp_path, "source = 'clip.mp4'", [4])).startswith("about 2.5 MB")
    assert check_content(scenario(tmp_path, ladder=[4], catalog="size_scale = 1")).startswith("4.5 MB")
    with pytest.raises(InputError, match="a segment would be 275 MB"):
        check_content(scenario(tmp_path, "source = 'clip.mp4'", [1100]))
    assert [path for path in cache.rglob("*") if path.is_file()] == []
    prepare(scenario(tmp_path))
    assert check_content(scenario(tmp_path)) == "all in the cache"
