"""The baselines: a fixed model, a clipped integrator and the pixel basis."""

from collections.abc import Iterator

import facesheet
from facesheet_classic import _fixed, _integrator, _pixels


@facesheet.hookimpl
def facesheet_bases() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("pixels", _pixels.Options, _pixels.Pixels)


@facesheet.hookimpl
def facesheet_estimators() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("fixed", _fixed.Options, lambda options, context: _fixed.Fixed())


@facesheet.hookimpl
def facesheet_controllers() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider(
        "integrator", _integrator.Options, lambda options, context: _integrator.Integrator(options)
    )
