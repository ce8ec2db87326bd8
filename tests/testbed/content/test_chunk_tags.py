from itertools import accumulate, pairwise

from testbed.content import prepare
from testbed.content.cache import CacheEntry, key_of
from testbed.hosts.codec import Codec, segment_tag
from tests.testbed.content.samples import manifest, scenario


def first_chunks(content):
    """Chunk 0 of every segment of every video and quality, with the tag that an edge expects of it."""
    for video in manifest(content)["videos"]:
        for rendition in video["renditions"]:
            pack = content.packs(None)[rendition["packs"][0]].read_bytes()
            for index, (start, end) in enumerate(pairwise([0, *accumulate(rendition["chunk_bytes"])])):
                yield pack[start:end], segment_tag(rendition["packs"][0], index)


def test_a_sound_chunk_passes_only_for_its_own_segment_quality_and_video(tmp_path):
    chunks, tags = zip(*first_chunks(prepare(scenario(tmp_path, "duration_s = 6\ncount = 2"))), strict=True)
    codec = Codec(3, 2)
    passed = [[at for at, tag in enumerate(tags) if codec.is_sound(chunk, 0, tag)] for chunk in chunks]
    assert passed == [[at] for at in range(2 * 2 * 3)]


def test_untagged_packs_of_the_first_release_are_neither_reused_nor_passed(tmp_path):
    before = prepare(scenario(tmp_path))
    codec, footage = Codec(3, 2), before._packages[0].footage
    untagged = codec.encode(before.segment(0, 0, 0))[0]
    old = CacheEntry("packs", key_of(footage.key, 3, 2))
    old.ensure(lambda folder: (folder / "0.0.pack").write_bytes(untagged))

    content = prepare(scenario(tmp_path))
    chunk, tag = next(first_chunks(content))
    # Hosts keep a pack for as long as its name stands, so new names are what makes `deploy` send new bytes.
    assert not any(name.startswith(old.folder.name) for name in content.packs(None))
    assert (codec.is_sound(chunk, 0, tag), codec.is_sound(untagged, 0, tag)) == (True, False)
