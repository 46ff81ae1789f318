"""Onlookers cost a bounded share of the loop's time. benchmarks/serve.py measures it."""

import asyncio
import time
from types import SimpleNamespace

import pytest

from facesheet_serve import _gate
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


@pytest.mark.parametrize(("gone", "waited_s"), [(False, 40), (True, 0)])
def test_a_crowd_waits_in_proportion_to_its_cost_unless_it_has_gone(monkeypatch, gone, waited_s):
    clock = SimpleNamespace(now=0.0, spent=0.0)

    async def sleep(seconds):
        clock.now += seconds

    async def is_disconnected():
        return gone

    async def crowd():
        pacer = _gate.Pacer()
        for _ in range(1000):
            clock.spent += 0.001
            assert await pacer.turn(SimpleNamespace(is_disconnected=is_disconnected)) != gone

    clocks = SimpleNamespace(monotonic=lambda: clock.now, thread_time=lambda: clock.spent)
    monkeypatch.setattr(_gate, "time", clocks)
    monkeypatch.setattr(_gate, "asyncio", SimpleNamespace(Lock=asyncio.Lock, sleep=sleep))
    asyncio.run(crowd())
    assert clock.now == pytest.approx(waited_s)
