import contextlib
import tempfile

from hypothesis import given
from hypothesis import strategies as st

from testbed.hosts.edge.views.store import ChunkStore, Memory


@given(
    allowance=st.integers(0, 3000),
    chunks=st.lists(st.tuples(st.integers(0, 4), st.binary(max_size=500))),
    taken=st.sets(st.integers(0, 4)),
)
def test_chunks_come_back_whole_within_the_allowance_and_all_memory_is_returned(allowance, chunks, taken):
    memory = Memory(allowance)
    store = ChunkStore(memory)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for segment, chunk in chunks:
            store.add(segment, chunk)
            assert memory.held_bytes <= allowance
        assert sum(len(chunk) for _, chunk in chunks) - memory.spooled_bytes <= allowance
        for wanted in taken & {segment for segment, _ in chunks}:
            assert store.read(wanted) == [chunk for segment, chunk in chunks if segment == wanted]
            store.free(wanted)
        store.clear()
    assert memory.held_bytes == store.size == 0
    assert memory.discarded_bytes == sum(len(chunk) for segment, chunk in chunks if segment not in taken)
