import m3u8

from testbed.hosts.edge.catalog import Rendition, ServedVideo
from testbed.hosts.edge.views.served import ViewName
from testbed.hosts.edge.web.playlists import master_playlist


def rendition(bandwidth, audio):
    head = (
        f'#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="audio",DEFAULT=YES,NAME="a",URI="{audio}"\n'
        f'#EXT-X-STREAM-INF:BANDWIDTH={bandwidth},AUDIO="audio"\n'
    )
    return Rendition(head, "", "ts", "video/mp2t", [], [], [])


def test_each_variant_of_an_adaptive_view_keeps_its_own_audio():
    video = ServedVideo("", [0.0], [rendition(1, "/low"), rendition(2, "/low"), rendition(3, "/high")])
    master = m3u8.loads(master_playlist(video, ViewName(0, None, 7, 1)))
    assert len(master.media) == 2
    assert [(each.uri, each.stream_info.bandwidth, each.media[0].uri) for each in master.playlists] == [
        ("/views/0-a-7-1/0/media.m3u8", 1, "/low"),
        ("/views/0-a-7-1/1/media.m3u8", 2, "/low"),
        ("/views/0-a-7-1/2/media.m3u8", 3, "/high"),
    ]
