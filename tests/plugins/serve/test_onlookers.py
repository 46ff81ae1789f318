"""Onlookers cost a bounded share of the loop's time. benchmarks/serve.py measures it."""

import asyncio
import time
from types import SimpleNamespace

import pytest

from facesheet_serve import _onlookers
from support.served import served, until


def test_pictures_are_drawn_only_for_onlookers_and_once_for_all():
    with served({"mirror.settle_s": 0.002}) as client:
        pictures = client.station.rig.pictures
        client.done("PUT", "loop", closed=True)
        until(lambda: pictures.frames > 10)
        assert pictures.latest is None
        began, drawn = time.monotonic(), set()
        until(lambda: client.done("GET", "view")["plots"])
        for _ in range(20):
            client.done("GET", "view")
            drawn.add(pictures.latest.drawn_at)
        assert len(drawn) <= 1 + (time.monotonic() - began) / 0.1


@pytest.mark.parametrize(
    ("crowd", "pause_s", "wait_s"), [(1, 0.1, 0), (1, 0, 0.06), (50, 0, 1.04), (500, 0, 3)]
)
def test_a_crowd_waits_together_by_its_size_but_not_too_long(monkeypatch, crowd, pause_s, wait_s):
    clock = SimpleNamespace(now=100.0)
    yield_once = asyncio.sleep

    async def sleep(seconds):
        await yield_once(0)
        clock.now += seconds

    async def last_wait():
        pacer = _onlookers.Pacer()
        for _ in range(20):
            clock.now = began = clock.now + pause_s
            await asyncio.gather(*(pacer.turn() for _ in range(crowd)))
        return clock.now - began

    monkeypatch.setattr(_onlookers, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(asyncio, "sleep", sleep)
    assert asyncio.run(last_wait()) == pytest.approx(wait_s)
