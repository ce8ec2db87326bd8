from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyeclib.ec_iface import ECDriverError

from testbed.hosts.codec import MAX_CHUNKS, Codec


@st.composite
def codecs(draw):
    n = draw(st.integers(1, MAX_CHUNKS))
    return Codec(n, draw(st.sampled_from([1, n]) | st.integers(1, n)))


segments = st.builds(lambda data, zeros: data + bytes(zeros), st.binary(max_size=300), st.integers(0, 40))


@given(codecs(), segments, st.data())
def test_any_k_chunks_in_any_order_rebuild_the_segment(codec, segment, data):
    chunks = codec.encode(segment)
    assert [len(chunk) for chunk in chunks] == [codec.chunk_bytes(len(segment))] * codec.n
    assert all(codec.is_sound(chunk, index) for index, chunk in enumerate(chunks))
    assert codec.decode(data.draw(st.permutations(chunks))[: codec.k]) == segment


@pytest.mark.parametrize(("n", "k"), [(1, 1), (4, 1), (3, 3), (5, 3), (7, 4)])
def test_every_subset_in_every_order_at_the_awkward_lengths(n, k):
    codec = Codec(n, k)
    for length in (0, 1, k - 1, k, k + 1, 1000):
        for segment in (bytes(index % 255 + 1 for index in range(length)), bytes(length)):
            for chosen in permutations(codec.encode(segment), k):
                assert codec.decode(chosen) == segment


@pytest.mark.parametrize("chosen", [(0, 0, 1), (4, 4, 3), (0, 1, 1), (3, 3, 3)])
def test_the_same_chunk_twice_never_gives_bytes(chosen):
    codec = Codec(5, 3)
    chunks = codec.encode(b"a segment of some length")
    with pytest.raises((ECDriverError, ValueError)):
        codec.decode([chunks[index] for index in chosen])


def test_a_chunk_is_not_taken_for_another():
    codec = Codec(5, 3)
    chunks = codec.encode(bytes(90))
    assert [codec.is_sound(chunks[1], index) for index in range(5)] == [False, True, False, False, False]


@pytest.mark.parametrize("index", range(5))
def test_one_flipped_bit_is_caught_or_changes_nothing(index):
    """The header ends in padding, which no checksum covers and no decoder reads."""
    codec, segment = Codec(5, 3), bytes(range(60))
    chunks = codec.encode(segment)
    others = chunks[:index] + chunks[index + 1 :]
    assert codec.decode(others[:3]) == segment
    for bit in range(8 * len(chunks[index])):
        damaged = bytearray(chunks[index])
        damaged[bit // 8] ^= 1 << bit % 8
        if codec.is_sound(bytes(damaged), index):
            assert bit // 8 < 80
            assert codec.decode([bytes(damaged), *others[:2]]) == segment, bit


@given(st.binary(max_size=200))
def test_other_bytes_are_not_a_chunk(noise):
    assert not Codec(5, 3).is_sound(noise, 0)


def test_a_chunk_that_was_cut_short_is_caught():
    codec = Codec(5, 3)
    chunk = codec.encode(bytes(range(1, 250)))[0]
    assert not any(codec.is_sound(chunk[:length], 0) for length in range(len(chunk)))
