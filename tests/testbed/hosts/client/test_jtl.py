"""JMeter's results become the same typed records as the built-in client's."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.experiment.point.measure import read_records
from testbed.hosts.client import jtl
from testbed.hosts.client.protocol import ClientFailed
from testbed.hosts.client.records import MASTER, PLAYLIST, SEGMENT, RequestRecord, table_writer
from tests.support import CASES

EPOCH_S = 1_798_121_682.0


def converted(results, folder, speedup=1):
    jtl.write_records(results, folder / "records.csv", EPOCH_S, speedup)
    return read_records([folder / "records.csv"])


def test_the_plugins_own_file_gives_a_record_for_each_request(tmp_path):
    records = converted(CASES / "faults/plugin-run.jtl", tmp_path, speedup=10)
    assert records["kind"].value_counts().to_dict() == {SEGMENT: 700, MASTER: 70, PLAYLIST: 70}
    first = records.iloc[0]
    assert (first["view"], first["kind"], first["status"], first["error"]) == (0, MASTER, 200, "")
    assert (first["began_s"], first["ended_s"]) == pytest.approx((2.55, 2.89), abs=1e-5)


def test_separate_audio_is_not_taken_for_video_and_a_broken_file_is_refused(tmp_path):
    rows = [f"{EPOCH_S:.0f}000,1,HLS - {track} segment,200,OK,1,true,9,url,0" for track in ("media", "audio")]
    (results := tmp_path / "results.jtl").write_text("\n".join([jtl.COLUMNS, *rows]))
    assert converted(results, tmp_path)["track"].tolist() == ["video", "audio"]
    results.write_text(results.read_text().replace("elapsed", "other"))
    with pytest.raises(ClientFailed, match=r"can't be used.*elapsed"):
        converted(results, tmp_path)


@given(
    began_s=st.floats(0, 1e5),
    took_s=st.floats(0, 100),
    error=st.sampled_from(["", "NA", "None", "404", 'servers down: 0, 1, "2"', "two\nlines"]),
    speedup=st.floats(0.1, 100),
)
def test_a_record_comes_back_from_its_export_to_the_millisecond(
    tmp_path_factory, began_s, took_s, error, speedup
):
    folder = tmp_path_factory.getbasetemp()
    record = RequestRecord(7, SEGMENT, began_s, None, began_s + took_s, 502 if error else 200, 99, error)
    with table_writer(folder / "export.jtl", jtl.COLUMNS.split(",")) as write:
        write(jtl.jtl_row(record, "http://edge/0.ts", EPOCH_S, speedup))
    (back,) = converted(folder / "export.jtl", folder, speedup).itertuples()
    assert (back.view, back.kind, back.status, back.bytes, back.error) == (
        7,
        SEGMENT,
        record.status,
        99,
        error,
    )
    assert (back.began_s, back.ended_s) == pytest.approx((began_s, record.ended_s), abs=0.001 * speedup)
