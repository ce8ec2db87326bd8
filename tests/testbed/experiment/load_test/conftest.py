import pytest

from tests.hls_servers import nginx, write_filler, write_tree

LOCATIONS = """
    gzip on; gzip_types application/vnd.apple.mpegurl; gzip_min_length 1;
    location = /enter.m3u8 {
        add_header Set-Cookie "session=$request_id; Path=/"; return 302 /private/master.m3u8;
    }
    location /private/ {
        if ($http_cookie !~ "session=") { return 403; }
        rewrite ^/private/(.*) /ts/$1 break;
    }
    location = /away.m3u8 { return 302 http://video.test:$server_port/ts/master.m3u8; }
    location = /echo.m3u8 { return 302 /$http_x_token/$arg_key; }
    location = /round.m3u8 { return 302 /round.m3u8; }
    location /whole/ { max_ranges 0; rewrite ^/whole/(.*) /fmp4/$1 break; }
"""


@pytest.fixture(scope="session")
def trees(tmp_path_factory):
    root = tmp_path_factory.mktemp("www")
    (root / "key").write_bytes(bytes(16))
    (root / "key.info").write_text(f"../../key\n{root / 'key'}\n")
    write_tree(root / "ts", 3, options=["-hls_key_info_file", root / "key.info"])
    write_tree(
        root / "fmp4", 3, audio=True, options=["-hls_segment_type", "fmp4", "-hls_flags", "single_file"]
    )
    write_filler(root / "long", mbps=1, segment_s=1, segments=600)
    (root / "page.html").write_text("<!DOCTYPE html><video></video>")
    (root / "dash.mpd").write_text('<?xml version="1.0"?>\n<MPD type="static"></MPD>')
    (root / "huge.m3u8").write_text("#EXTM3U\n" + "#" * 10_000_000)
    (root / "ads.m3u8").write_text(
        "#EXTM3U\n#EXTINF:1,\nkey\n#EXTINF:1,\n//ads.invalid/1.ts\n#EXT-X-ENDLIST\n"
    )
    return root


@pytest.fixture(scope="module")
def shared_server(trees, tmp_path_factory):
    with nginx(tmp_path_factory.mktemp("nginx"), trees, LOCATIONS) as server:
        yield server


@pytest.fixture
def server(shared_server):
    """With an empty log."""
    shared_server.log()
    return shared_server
