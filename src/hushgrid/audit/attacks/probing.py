"""Dating a home's last event from how its collector answers packets that the broker held back."""

from collections.abc import Sequence

import numpy as np

from hushgrid.audit.recording import Recording
from hushgrid.audit.statistics import Estimate, Trials, contest, estimate
from hushgrid.testbed.adversaries.base import Target


def probe(recording: Recording, targets: Sequence[Target]) -> Estimate | None:
    """Of two homes that were treated alike, which was the later to have an event?

    The attacker picks the one that was the later to get more answers than the fewest.
    """
    homes = [each.victim for each in targets if each.victim in recording.collector_of]
    if len(homes) < 2:
        return None
    _, first, last = targets[0]
    rounds = [slot for slot in recording.slots if first <= slot <= last + 1]
    answers = np.array([[recording.wire.answers[home][at] for at in rounds] for home in homes])
    unusual = np.c_[answers > answers.min(axis=0), np.ones(len(homes), np.bool_)]
    guess = dict(zip(homes, unusual.argmax(axis=1).tolist(), strict=True))
    latest = dict.fromkeys(homes, 0)
    for sight in recording.collectors.values():
        for each in sight.reported.values():
            if each.home in latest and each.event.slot < first:
                latest[each.home] = max(latest[each.home], each.event.slot)
    # The earlier half against the later half, which is the attacker's easiest task.
    ranked = sorted(homes, key=latest.__getitem__)
    half = len(ranked) // 2
    trials = [
        Trials(contest(guess[late], guess[early]), 1, 0.5)
        for early, late in zip(ranked[:half], ranked[-half:], strict=True)
        if latest[late] > latest[early]
    ]
    return estimate(trials, independent=True)
