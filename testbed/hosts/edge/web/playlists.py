"""Master playlists, put together from the head that the manifest has for each quality."""

from testbed.hosts.edge.catalog import ServedVideo
from testbed.hosts.edge.views.served import ViewName


def master_playlist(video: ServedVideo, name: ViewName, has_default_audio: bool = True) -> str:
    """The one variant that the plan drew, or every variant for an adaptive view."""
    if name.quality is None:
        text = _every_variant(video, name)
    else:
        text = f"{video.renditions[name.quality].master_head}/views/{name}/media.m3u8\n"
    return text if has_default_audio else text.replace("DEFAULT=YES", "DEFAULT=NO")


def _every_variant(video: ServedVideo, name: ViewName) -> str:
    groups: dict[str, str] = {}  # each head calls its audio group "audio", so different ones are renamed
    variants = []
    for quality, rendition in enumerate(video.renditions):
        _, *audio, variant = rendition.master_head.rstrip("\n").split("\n")
        for line in audio:
            group = groups.setdefault(line, f'"audio-{len(groups)}"')
            variant = variant.replace('AUDIO="audio"', f"AUDIO={group}")
        variants += [variant, f"/views/{name}/{quality}/media.m3u8"]
    media = [line.replace('GROUP-ID="audio"', f"GROUP-ID={group}", 1) for line, group in groups.items()]
    return "\n".join(["#EXTM3U", *media, *variants, ""])
