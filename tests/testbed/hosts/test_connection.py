from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from testbed.hosts.connection import Connection


@given(chunks=st.lists(st.binary(min_size=1), min_size=1), cuts=st.sets(st.integers(1, 300)))
def test_a_response_gives_the_same_chunks_however_tcp_cuts_it(chunks, cuts):
    body = b"".join(chunks)
    response = b"HTTP/1.1 206 Partial Content\r\nDate: x\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)
    connection = Connection("cache")
    for start, end in pairwise([0, *sorted(cut for cut in cuts if cut < len(response)), len(response)]):
        connection.data_received(response[start:end])
    assert (connection.status, connection.length, connection.buffered) == (206, len(body), len(body))
    assert [connection.take(len(chunk)) for chunk in chunks] == chunks


def test_an_answer_that_is_not_http_has_no_status():
    connection = Connection("cache")
    connection.data_received(b"SSH-2.0-OpenSSH\r\n\r\n")
    assert connection.status == 0
