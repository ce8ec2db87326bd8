"""Why a request failed. Causes are our own words: a server's text may repeat a secret."""

TIMED_OUT = "timed out"
NOT_ALLOWED = "host not allowed"
BAD_PLAYLIST = "bad playlist"
CUT_OFF = "test ended"  # a request that was under way, which is nobody's fault
NO_FILES, NO_PORTS, NO_MEMORY = "client out of files", "client out of ports", "client out of memory"


class RequestError(Exception):
    """`cause` is short and is counted. `detail` and `url` are for the trial view's message."""

    def __init__(self, cause: str, detail: str = "", url: str = "") -> None:
        super().__init__(cause)
        self.cause, self.detail, self.url = cause, detail, url
