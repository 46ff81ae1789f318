"""A program written against a release keeps working: nothing of it may go missing."""

import pytest

from support import ROOT, public_surface
from support.public_surface import DEMANDS

RELEASES = sorted(ROOT.glob("tests/stored/release-*.txt"))

# Facts that are stated another way today, and how a program still finds them true.
RESTATED = {
    "key calibration.spread defaults to 0.15": "left out, it is 0.15 wherever that works",
}


@pytest.fixture(scope="module")
def present():
    return set(public_surface.facts())


def breaks(released, present):
    """What was lost, and what a released thing now demands that it did not."""
    lost = {
        fact
        for fact in released - present - set(RESTATED)
        # Asking for less breaks nobody, but a bundled profile's values must stay.
        if not fact.startswith(DEMANDS) or fact.startswith(f"{DEMANDS}profile ")
    }
    added = {
        fact
        for fact in present - released
        if fact.startswith(DEMANDS) and fact.removeprefix(DEMANDS).split(": ")[0] in released
    }
    return sorted(lost | added)


def test_every_release_is_held(present):
    assert RELEASES
    for release in RELEASES:
        released = set(release.read_text("utf-8").splitlines())
        assert breaks(released, present) == [], release.name
    # The comparison itself must be able to fail, in each direction.
    for fact in ("facesheet.Bench.run(iterations)", "command run --keep", "run --json.rms_nm"):
        assert breaks(released, present - {fact}) == [fact]
    for fact in (f"{DEMANDS}facesheet.Mirror: reset", f"{DEMANDS}profile paper-256: run.x = 1"):
        assert breaks(released, present | {fact}) == [fact]
