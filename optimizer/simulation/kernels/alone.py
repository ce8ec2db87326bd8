"""Viewers who each have a link to themselves and a server that is never busy, compiled."""

import numpy as np

from optimizer.compiled import compiled
from optimizer.simulation.kernels.player import share_player
from optimizer.viewers.rules import choose
from optimizer.viewers.state import Ladder, prepare_request, receive
from optimizer.viewers.trace import Trace, after_sending, latency_at

share_player()


@compiled
def play_each(players: np.ndarray, rules: np.ndarray, ladder: Ladder, link: Trace) -> np.ndarray:
    """As `play_alone` for each player, whose state it moves on. Gives the qualities that each chose."""
    qualities = np.zeros((len(players), len(ladder.durations_s)), np.int64)
    for number in range(len(players)):
        player = players[number]
        while prepare_request(player, ladder):
            player.quality = qualities[number, player.segment] = choose(rules[number], player, ladder)
            latency_s = latency_at(link, player.asked_s)
            mbit = ladder.sizes_mbit[player.quality][player.segment]
            receive(player, ladder, latency_s, after_sending(link, player.asked_s + latency_s, mbit))
    return qualities
