"""Labels of one stream that overlap, and so are not independent examples."""

from collections.abc import Sequence

from daswatch.schemas import Label


def occasions(labels: Sequence[Label]) -> list[int]:
    """A number for each label, the same for those of one class that overlap in time."""
    numbers, latest = [0] * len(labels), dict[str, tuple[int, int]]()
    for place in sorted(range(len(labels)), key=lambda i: labels[i].start_sample):
        label = labels[place]
        number, stop = latest.get(label.label, (place, 0))
        numbers[place] = number if label.start_sample < stop else place
        latest[label.label] = (numbers[place], max(stop, label.stop_sample))
    return numbers


def overlap_warnings(labels: Sequence[Label]) -> list[str]:
    """A warning if most of some label's samples lie in another, on the same channels."""
    ranked = sorted(labels, key=lambda label: label.start_sample)
    for place, first in enumerate(ranked):
        for second in ranked[place + 1 :]:
            start, stop = second.start_sample, min(first.stop_sample, second.stop_sample)
            if stop <= start:
                break
            shortest = min(each.stop_sample - each.start_sample for each in (first, second))
            if 2 * (stop - start) > shortest and _share_channels(first, second):
                return [f"The same range is labelled twice: samples {start} to {stop}."]
    return []


def _share_channels(*labels: Label) -> bool:
    first = max(label.first_channel or 0 for label in labels)
    return all(label.last_channel is None or label.last_channel >= first for label in labels)
