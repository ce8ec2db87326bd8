"""Master playlists, put together from the head that the manifest has for each quality."""

from testbed.hosts.edge.catalog import ServedVideo
from testbed.hosts.edge.views.served import ViewName


def master_playlist(video: ServedVideo, name: ViewName, has_default_audio: bool = True) -> str:
    """The one variant that the plan drew, or every variant for an adaptive view."""
    if name.quality is None:
        text = _every_variant(video, [f"/views/{name}/{each}" for each in range(len(video.renditions))])
    else:
        text = f"{video.renditions[name.quality].master_head}/views/{name}/media.m3u8\n"
    return _with_audio(text, has_default_audio)


def shared_master_playlist(
    video: ServedVideo, number: int, quality: int | None, has_default_audio: bool
) -> str:
    """The same, with the URLs that all viewers of video `number` share."""
    folders = [video.shared_folder(number, each) for each in range(len(video.renditions))]
    if quality is None:
        return _with_audio(_every_variant(video, folders), has_default_audio)
    return _with_audio(
        f"{video.renditions[quality].master_head}{folders[quality]}/media.m3u8\n", has_default_audio
    )


def _with_audio(text: str, is_default: bool) -> str:
    return text if is_default else text.replace("DEFAULT=YES", "DEFAULT=NO")


def _every_variant(video: ServedVideo, folders: list[str]) -> str:
    groups: dict[str, str] = {}  # each head calls its audio group "audio", so different ones are renamed
    variants = []
    for folder, rendition in zip(folders, video.renditions, strict=True):
        _, *audio, variant = rendition.master_head.rstrip("\n").split("\n")
        for line in audio:
            group = groups.setdefault(line, f'"audio-{len(groups)}"')
            variant = variant.replace('AUDIO="audio"', f"AUDIO={group}")
        variants += [variant, f"{folder}/media.m3u8"]
    media = [line.replace('GROUP-ID="audio"', f"GROUP-ID={group}", 1) for line, group in groups.items()]
    return "\n".join(["#EXTM3U", *media, *variants, ""])
