"""Which bundled distribution offers which name, only to tell a user what to install."""

PROVIDERS: dict[str, dict[str, tuple[str, ...]]] = {
    "sim": {
        "mirror": ("sim-mems", "sim-segmented", "sim-piezo"),
        "sensor": ("sim-surface",),
        "camera": ("sim-paw", "sim-hartmann"),
    },
    "walsh": {"basis": ("walsh", "polar-walsh")},
    "zernike": {"basis": ("zernike",)},
    "rls": {"estimator": ("rls",)},
    "dual-update": {"controller": ("dual-update",)},
    "classic": {"estimator": ("fixed",), "controller": ("integrator",), "basis": ("pixels",)},
    "quick": {"calibration": ("quick", "register")},
    "bmc": {"mirror": ("bmc",)},
    "alpao": {"mirror": ("alpao",)},
    "serial": {"mirror": ("pi-gcs", "mdt693b")},
    "thorlabs": {"mirror": ("dmp40", "dmh40")},
    "mirao": {"mirror": ("mirao52e",)},
    "group": {"mirror": ("group",)},
    "paw": {"sensor": ("paw",)},
    "shack-hartmann": {"sensor": ("shack-hartmann",)},
    "blackfly": {"camera": ("blackfly",)},
    "pylon": {"camera": ("pylon",)},
    "formats": {"camera": ("files",), "command": ("import",)},
    "shape": {"command": ("shape",)},
    "serve": {"command": ("serve",)},
    "remote": {"mirror": ("remote",)},
    "report": {"observer": ("live",), "report": ("html",)},
}


def is_bundled(distribution: str) -> bool:
    return distribution.removeprefix("facesheet-") in ("facesheet", "core", *PROVIDERS)


def how_to_install(folder: str) -> str:
    return (
        f"Install facesheet-{folder}: in facesheet's source, run `pip install ./plugins/{folder}`."
    )


def install_hint(kind: str, name: str) -> str | None:
    for folder, kinds in PROVIDERS.items():
        if name in kinds.get(kind, ()):
            return how_to_install(folder)
    return None
