"""Build hooks of the root distribution, which bundles the core, the plugins and the profiles."""

import os
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface


class Siblings(MetadataHookInterface):
    """Depend on core/ and plugins/*: by folder under pip, which has no workspaces."""

    def update(self, metadata: dict[str, Any]) -> None:
        root = Path(self.root)
        folders = [root / "core", *sorted(p.parent for p in root.glob("plugins/*/pyproject.toml"))]
        under_pip = "PIP_BUILD_TRACKER" in os.environ
        metadata["dependencies"] = [
            f"facesheet-{folder.name}"
            + (f" @ {folder.as_uri()}" if under_pip else f"=={metadata['version']}")
            for folder in folders
        ]


class EditableProfiles(BuildHookInterface):
    """Point an editable install at profiles/, which hatchling cannot rename in place."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            return
        self._scratch = tempfile.TemporaryDirectory()
        module = Path(self._scratch.name, "facesheet_profiles.py")
        source = Path(self.root, "profiles", "__init__.py")
        text = source.read_text("utf-8").replace("__file__", repr(str(source)))
        module.write_text(text, "utf-8")
        build_data["force_include_editable"] = {str(module): module.name}
