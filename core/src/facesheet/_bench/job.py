"""Whole jobs in one call: check a profile, or run it and draw its report."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from pathlib import Path

from facesheet._bench.bench import Bench
from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import FacesheetError
from facesheet._contract.outputs import Observer
from facesheet._contract.provider import Context
from facesheet._plugins.catalogue import how_to_install
from facesheet._plugins.part import Part, blamed
from facesheet._plugins.registry import Registry
from facesheet._profile.layers import Overrides
from facesheet._record.reader import RunRecord
from facesheet._record.writer import new_folder

log = logging.getLogger("facesheet")

NO_REPORT = f"no report is drawn, as no plugin provides one. {how_to_install('report')}"


def check(
    profile: str | Path, overrides: Overrides | None = None, *, plugins: Iterable[object] = ()
) -> None:
    """Raise InputError for whatever is wrong with a profile. No hardware is touched."""
    Bench(profile, overrides, plugins=plugins)


def run(
    profile: str | Path,
    overrides: Overrides | None = None,
    *,
    out: str | Path | None = None,
    calibration: Calibration | str | Path | None = None,
    keep: bool = False,
    observers: Iterable[Observer] = (),
    plugins: Iterable[object] = (),
) -> RunRecord:
    """Calibrate, control, record and report, as `facesheet run` does. See `Bench`."""
    bench = Bench(
        profile, overrides, calibration=calibration, keep=keep, observers=observers, plugins=plugins
    )
    folder = prepare(bench, out)
    with bench:
        bench.run()
    record = RunRecord.load(folder)
    draw_spare(bench._settings.registry, "draw_run", record)
    return record


def prepare(bench: Bench, out: str | Path | None) -> Path:
    """Check that a bench has all that a run needs, and give it the folder to record in."""
    settings = bench._settings
    settings.require("mirror", "sensor", "basis", "estimator", "controller")
    bench._audience.out = new_folder(settings.profile.name) if out is None else Path(out)
    return bench._audience.out


def draw(registry: Registry, method: str, *arguments: object) -> list[Path]:
    """Have every installed report draw a run or a calibration."""
    paths = []
    for offer in registry.of_kind("report"):
        provider = offer.provider
        label = Part("report", provider.name, offer.plugin.distribution, None).label
        options = blamed(label, "its options", provider.options)
        built = blamed(label, "build()", provider.build, options, Context())
        report = Part("report", provider.name, offer.plugin.distribution, built)
        report.check_members()
        paths.append(report.call(method, *arguments))
    return paths


def draw_spare(registry: Registry, method: str, *arguments: object) -> list[Path]:
    """As `draw`, after work that is safely stored, and that a failed report must not undo."""
    if not registry.of_kind("report"):
        log.info(NO_REPORT)
    try:
        return draw(registry, method, *arguments)
    except FacesheetError as error:
        log.debug("while drawing", exc_info=True)
        log.warning("%s", error)
        return []
