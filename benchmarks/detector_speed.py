"""What waves, sources and faults cost: python -m benchmarks.detector_speed

Their CPU time in today's pipeline is given as a share of the release's whole pipeline, which
looked for none of them. The two take turns on the same frames. "All tracking" adds the paths and
the joining of channels into regions, which the release did in a simpler way.
"""

import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks._pipeline_runner import rounds
from benchmarks._release import RELEASE
from benchmarks.pipeline_speed import ROUNDS, WARM_ROUNDS, cases, seconds, start
from mvlsw.detectors.transient.disturbances.faults import FaultTracker
from mvlsw.detectors.transient.disturbances.follower import SourceFollower
from mvlsw.detectors.transient.disturbances.tracker import DisturbanceTracker
from mvlsw.detectors.transient.events import EventReporter

CASES = ("1,024 channels at 10 kHz", "17,000 channels at 1 kHz", "street, in frames of 1 s")
PARTS = {
    "waves": [(DisturbanceTracker, "_find_waves"), (DisturbanceTracker, "_add_waves")],
    "sources": [(SourceFollower, "update")],
    "faults": [(FaultTracker, "add"), (FaultTracker, "update")],
}
TRACKING = [
    (DisturbanceTracker, "_find_waves"),
    (DisturbanceTracker, "_take_snapshot"),
    (EventReporter, "_path"),
]


def time_method(owner, name, part, spent):
    method = getattr(owner, name)

    def timed(*arguments):
        began = time.process_time()
        result = method(*arguments)
        spent[part] += time.process_time() - began
        return result

    setattr(owner, name, timed)


def main():
    spent = Counter()
    for part, methods in (PARTS | {"tracking": TRACKING}).items():
        for owner, name in methods:
            time_method(owner, name, part, spent)
    print(f"Shares of {RELEASE}'s pipeline; the target for all three is at most 25%")
    with tempfile.TemporaryDirectory() as folder, start(True, {}) as release:
        every = cases(Path(folder))
        for name in CASES:
            today, whole = rounds(**every[name]), 0
            for i in range(WARM_ROUNDS + ROUNDS):
                if i == WARM_ROUNDS:
                    spent.clear()
                    whole = 0
                next(today)
                whole += seconds(release, every[name])
            shares = ", ".join(f"{part} {spent[part] / whole:.1%}" for part in PARTS)
            three, tracking = sum(spent[part] for part in PARTS) / whole, spent["tracking"] / whole
            print(f"  {name}: {shares}; all three {three:.1%}; all tracking {tracking:.1%}")


if __name__ == "__main__":
    main()
