"""Where a player is in its video, and how long the edge has kept it waiting, as its requests show."""

from collections.abc import Sequence

_MOST_PROBED = 3  # ffmpeg and the players built on it read the first segments before they seek


class Playhead:
    """Times are playback seconds. For a player that takes each segment in turn, the stall is the model's."""

    def __init__(self, offsets_s: Sequence[float], first_play_s: float, slack_s: float) -> None:
        """A player is taken to have paused only if it is more than `slack_s` behind."""
        self.plays_at_s = first_play_s  # when the start of the video plays, or would have played
        self.stall_s = 0.0
        self._offsets_s, self._first_play_s, self._slack_s = offsets_s, first_play_s, slack_s
        self._asked = self._sent = self._furthest = -1
        self._sent_s = self._late_s = self._lead_s = 0.0  # of the last segment that was sent

    @property
    def is_at_end(self) -> bool:
        """Whether the latest request was for the last segment."""
        return self._asked == len(self._offsets_s) - 1

    def due_s(self, segment: int) -> float:
        """When the player needs this segment."""
        return self.plays_at_s + self._offsets_s[segment]

    def ask(self, now: float, segment: int, told_s: float | None) -> None:
        """The player asks for a segment. It may have told in how long it needs it."""
        due_s = self.due_s(segment)
        if segment > self._asked + 1 and not told_s and self._was_probing(now):
            self.plays_at_s, self.stall_s = self._first_play_s - self._offsets_s[segment], 0.0
        elif segment not in (self._asked, self._asked + 1):  # a seek
            self.plays_at_s += max(now + (told_s or 0.0), self._first_play_s) - due_s
        elif self._sent == self._asked:
            self.plays_at_s += self._paused_s(now, due_s, told_s)
            if told_s is not None and told_s > self._lead_s + self._slack_s:
                # It has more than it was just sent, so it was paused and not waiting.
                self.stall_s, self._late_s = self.stall_s - self._late_s, 0.0
        self._asked, self._furthest = segment, max(segment, self._furthest)

    def send(self, now: float, segment: int, ready_s: float) -> None:
        """The player gets a segment that has been ready since `ready_s`."""
        late_s = ready_s - self.due_s(segment)
        self._late_s = late_s if late_s > 0 and segment != self._sent else 0.0
        self.stall_s += self._late_s
        self.plays_at_s += self._late_s
        self._sent, self._sent_s = segment, now
        self._lead_s = max(0.0, self.due_s(min(segment + 1, len(self._offsets_s) - 1)) - now)

    def _was_probing(self, now: float) -> bool:
        """Whether a seek at this moment comes before play has begun, so that all so far was start-up."""
        return self._sent >= 0 and self._furthest < _MOST_PROBED and now - self._sent_s < self._slack_s

    def _paused_s(self, now: float, due_s: float, told_s: float | None) -> float:
        if told_s is not None:
            behind_s = now + told_s - due_s
            return behind_s if behind_s > self._slack_s else 0.0
        # A player that let its buffer run out without asking has paused, and still has that buffer.
        has_paused = now - due_s > self._slack_s and now - self._sent_s > self._slack_s
        return now + self._lead_s - due_s if has_paused else 0.0
