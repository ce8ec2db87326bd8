"""The largest inputs that are accepted. docs/reference/scenario.md lists them for users."""

SCENARIO_MB = 5
PLAYLIST_MB = 10
SIZE_TABLE_MB = 10
VIDEO_FILE_MB = 50_000
SEGMENT_MB = 250
CONTENT_GB = 100  # all chunks of all videos

VIDEOS = 20_000
SEGMENTS = 20_000  # of one video
QUALITIES = 16
SERVERS = 100
STREAMS = 128  # from one server to one edge
EDGES = 64
CLIENTS = 256
VIEWER_GROUPS = 50
THREADS = 20_000  # on one client host
DEPLOYED_SEGMENTS = 2_000_000  # over all videos and qualities: every edge keeps their sizes in memory
