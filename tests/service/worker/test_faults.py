"""Kill every kind of process while a client sends, and compare with an undisturbed run."""

import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import numpy as np
import pytest

from tests.service.calls import Stream, noise, train, with_stripes
from tests.service.processes import Daswatch, RedisServer, free_port, wait_for

pytestmark = pytest.mark.slow

KILLS = 10  # of each of the worker, the API and the broker
FRAME, ROUND = 50, 2000
CHANNELS = [0, 20, 40]


def recording(samples):
    starts = range(2480, samples - 500, 1000)
    x = with_stripes(noise(samples, 48), starts, length=150)
    x[3300::4100] = np.nan
    x[9000:9600, 10:14] *= 8
    x[20_000:31_000, 7] = 0
    labels = np.full(samples, "normal")
    for start in starts:
        labels[start : start + 150] = "stripe"
    return x, labels


def frames_of(start):
    """The starts of a round's frames: one never comes, and two are swapped."""
    starts = list(range(start, start + ROUND, FRAME))
    starts[5], starts[6] = starts[6], starts[5]
    return starts if start % (4 * ROUND) else starts[:20] + starts[21:]


def send_round(stream, x, start):
    for first in frames_of(start):

        def accepted(first=first):
            try:
                answer = stream.post(x[first : first + FRAME], first_sample=first)
            except httpx.TransportError:
                return False
            assert answer.status_code in (202, 429, 503), answer.text
            return answer.status_code == 202

        wait_for(accepted, "a frame to be accepted")
        time.sleep(0.004)


def caught_up(stream):
    answer = stream.http.get(stream.path)
    return answer.status_code == 200 and answer.json()["backlog_frames"] == 0


@pytest.mark.timeout(600)
def test_no_frame_is_lost_and_no_result_repeated(tmp_path, redis_installed):
    rng = random.Random(5)
    x, labels = recording((3 * KILLS + 2) * ROUND)
    with ExitStack() as stack:
        broker = stack.enter_context(RedisServer(tmp_path))
        settings = {"redis_url": broker.url, "lease_seconds": 1, "port": free_port()}
        api = stack.enter_context(Daswatch(tmp_path, "api", **settings))
        worker = stack.enter_context(Daswatch(tmp_path, "worker", **settings))
        http = stack.enter_context(httpx.Client(base_url=api.url, timeout=120, trust_env=False))
        pool = stack.enter_context(ThreadPoolExecutor(1))
        train(http, "stripes", np.nan_to_num(x[:8000, CHANNELS]), labels[:8000])
        # The wait outlasts any outage here, and spans several rounds, so frames are often held.
        shape = {"sample_rate": 100.0, "reorder_wait": 45, "start_time_ns": 10**18}
        model = {"model": "stripes", "model_channels": CHANNELS}
        calm, shaken = (Stream(http, id, 48, **shape, **model) for id in ("calm", "shaken"))
        for start in range(0, len(x), ROUND):
            for first in frames_of(start):
                calm.send(x[first : first + FRAME], first)
        calm.flush()

        victims = [worker, api, broker] * KILLS
        rng.shuffle(victims)
        for number, victim in enumerate(victims):
            sending = pool.submit(send_round, shaken, x, number * ROUND)
            time.sleep(rng.uniform(0.02, 0.2))
            victim.kill()
            victim.start()
            sending.result()
            wait_for(lambda: caught_up(shaken), "the worker to be at work again")

        # A frozen worker loses its lease to another, then wakes with a batch in hand.
        sending = pool.submit(send_round, shaken, x, len(x) - 2 * ROUND)
        time.sleep(0.1)
        frozen = shaken.state()["worker"]
        worker.popen.send_signal(signal.SIGSTOP)
        stack.enter_context(Daswatch(tmp_path / "second", "worker", **settings))
        sending.result()
        wait_for(lambda: caught_up(shaken), "the second worker to take over")
        assert shaken.state()["worker"] != frozen
        worker.popen.send_signal(signal.SIGCONT)
        send_round(shaken, x, len(x) - ROUND)
        worker.wait_for_log("lost a stream's lease")

        state, expected = shaken.flush(), calm.state()
        for total in ("processed_samples", "samples_placed", "samples_imputed", "samples_lost"):
            assert state[total] == expected[total]
        kinds = {event["kind"] for event in calm.events()}
        assert kinds >= {"stripe", "disturbance", "dead_channel", "gap"}
        assert shaken.results() == calm.results()
        counts = [
            line for line in http.get("/metrics").text.splitlines() if "events_total{" in line
        ]
        assert [line.replace("shaken", "calm") for line in counts if "shaken" in line] == [
            line for line in counts if "calm" in line
        ]
