"""Moving sources, and bursts in traffic: python -m benchmarks.detector_sources"""

import numpy as np

from benchmarks._fibre import add_source, detect, disturbances, noise_level, recording, white

VEHICLES = {38.5: 3.3, 67.5: -3.4, 73: -3.5, 104.5: -2.7}  # at channel 26: seconds, channels/s
# Metres a second, at 1 m a channel: (sample rate, channels, seconds)
SPEEDS = {
    0.1: (200, 64, 420),
    1: (500, 96, 70),
    10: (1000, 128, 12),
    100: (1000, 512, 7),
    500: (2000, 1024, 4),
    1500: (2000, 1024, 3),
}


def passing(events, rate, seconds, channel, within=6):
    """Return the events whose path is near this channel at this time."""
    paths = [(e, np.array(e.detail["path"]).T) for e in events if "path" in e.detail]
    return [
        event
        for event, (samples, channels) in paths
        if samples[0] <= seconds * rate <= samples[-1]
        and abs(np.interp(seconds * rate, samples, channels) - channel) <= within
    ]


def with_bursts(x, rate, seed, every=30):
    """Return a copy with white bursts of 20 dB, 10 s and ten channels, and their boxes."""
    rng, x, length, boxes = np.random.default_rng(seed), x.astype(np.float32), round(10 * rate), []
    level = noise_level(x[: round(120 * rate)])
    for begin in range(10, int(len(x) / rate) - every, every):
        start = round((begin + rng.uniform(0, every - 15)) * rate)
        first = rng.integers(x.shape[1] - 9)
        channels = slice(first, first + 10)
        x[start : start + length, channels] += 10 * level[channels] * rng.normal(size=(length, 10))
        boxes.append((start, start + length, first, first + 10))
    return x, boxes


def overlap(event, box):
    """The area that an event's box shares with another, over the area of the two together."""
    start, stop, first, end = box
    samples = max(min(stop, event.stop_sample) - max(start, event.start_sample), 0)
    shared = samples * max(min(end, event.last_channel + 1) - max(first, event.first_channel), 0)
    own = (event.stop_sample - event.start_sample) * (event.last_channel + 1 - event.first_channel)
    return shared / (own + (stop - start) * (end - first) - shared)


def street():
    x, rate = recording("Street")
    events = disturbances(detect(x, rate))
    for seconds, speed in VEHICLES.items():
        found = [(e.id, e.channels_per_second) for e in passing(events, rate, seconds, 26)]
        print(f"vehicle at {seconds} s, about {speed} channels/s: {found}")
    x, rate = recording("Busy street")
    events = disturbances(detect(x, rate))
    seconds = np.array([event.stop_sample - event.start_sample for event in events]) / rate
    moving = sum(event.channels_per_second is not None for event in events)
    print(
        f"15 minutes: {len(events)} disturbances, {moving} with a speed, "
        f"{np.sum(seconds < 2)} under 2 s; the longest lasts {seconds.max():.0f} s (target 60)"
    )


def bursts(seeds=range(3)):
    (x, rate), overlaps = recording("Busy street"), []
    for seed in seeds:
        noisy, boxes = with_bursts(x, rate, seed)
        events = disturbances(detect(noisy, rate))
        overlaps += [max(overlap(event, box) for event in events) for box in boxes]
    own = np.sum(np.array(overlaps) >= 0.5)
    print(f"bursts with an event that overlaps them by half: {own} of {len(overlaps)} (target 90%)")


def simulated():
    print("m/s: the speeds found for one source, and for two that cross")
    for speed, (rate, channels, seconds) in SPEEDS.items():
        start, margin = max(2.0, 1100 / rate), 12
        x = white(round((seconds + start) * rate), channels)
        for channel, sign in ((margin, 1), (channels - margin, -1)):
            add_source(x, rate, channel, sign * speed, start, seed=channel)
            events = disturbances(detect(x, rate, spacing=1.0))
            print(f"  {speed}: {[event.channels_per_second for event in events]}")


def random_crossings(count=200):
    """Pairs that differ in speed, loudness and start, on fibres that they cross in 0.6 to 128 s."""
    rng, right = np.random.default_rng(0), 0
    for seed in range(count):
        speed = rng.choice([0.5, 1, 2, 5, 10, 20, 50, 200])
        rate = 250.0 if speed < 3 else 1000.0
        channels = rng.choice([48, 64] if speed < 2 else [64, 128] if speed < 30 else [128, 400])
        speeds, seconds = [-speed * rng.uniform(0.5, 1), speed], channels / speed
        start, width, decibels = 1100 / rate, rng.uniform(1.5, 4), rng.uniform(14, 28)
        x = white(round((start + 0.85 * seconds + 0.1) * rate), channels, seed)
        add_source(x, rate, 6, speed, start, decibels=decibels, width=width, seed=count + seed)
        start, decibels = start + rng.uniform(0, 0.15) * seconds, decibels + rng.uniform(-4, 4)
        other = {"decibels": decibels, "width": width, "seed": 2 * count + seed}
        add_source(x, rate, channels - 6, speeds[0], start, **other)
        events = disturbances(detect(x, rate, spacing=1.0))
        found = sorted(event.channels_per_second or 0 for event in events)
        right += len(found) == 2 and np.allclose(found, speeds, rtol=0.1)
    print(f"random pairs that give two events, with speeds right to 10%: {right} of {count}")


if __name__ == "__main__":
    street()
    bursts()
    simulated()
    random_crossings()
