"""Draw four methods on the same scenes, and print their table."""

import logging

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scenes import CLASSIC, IMAGES, TUNED, bench_for, true_errors

FRAMES, FAULT_AT = 50, 20
FIXED = {"unset": TUNED["unset"], **CLASSIC}
METHODS = {
    "least squares": ({**FIXED, "controller.gain": 0.0}, "#999999"),
    "integrator": (FIXED, "#e69f00"),
    "paper's rule": ({}, "#009e73"),
    "tuned rule": (TUNED, "#0050b3"),
}
SCENES = {
    "paper-256": ("paper-256", {}, None),
    "paper-z7": ("paper-z7", {}, None),
    "paper-256, piston unseen": ("paper-256", {"sensor.sees_piston": False}, None),
    "gain × 1.5 at frame 21": ("paper-256", {}, {"gain": 1.5}),
    "gain × 2.4 at frame 21": ("paper-256", {}, {"gain": 2.4}),
    "three dead at frame 21": ("paper-256", {}, {"dead": [52, 65, 87]}),
}


def history(profile, keys, fault):
    with bench_for(profile, {**keys, "run.watch": False}) as bench:
        before, first_floor = true_errors(bench, FAULT_AT), bench.floor_nm()
        if fault:
            bench.mirror.inject(**fault)
        errors = np.concatenate([before, true_errors(bench, FRAMES - FAULT_AT)])
        return errors, np.where(np.arange(FRAMES) < FAULT_AT, first_floor, bench.floor_nm())


def comparison():
    figure, frames = Figure((11, 6.2), layout="constrained"), np.arange(1, FRAMES + 1)
    print(f"| true error in nm, mean of the last ten frames | floor | {' | '.join(METHODS)} |")
    for axes, (title, (profile, keys, fault)) in zip(
        figure.subplots(2, 3).flat, SCENES.items(), strict=True
    ):
        figures = []
        for name, (method, colour) in METHODS.items():
            errors, floor = history(profile, {**method, **keys}, fault)
            axes.semilogy(frames, errors, color=colour, label=name)
            figures.append(f"{errors[-10:].mean():.1f}")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        axes.step(frames, floor, "k:", where="mid", label="floor")
        axes.set(title=title, xlabel="frame after calibration", ylabel="true error, nm RMS")
        print(f"| {title} | {floor[-1]:.1f} | {' | '.join(figures)} |", flush=True)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(IMAGES / "comparison.png", dpi=90)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # that the worse rules end above their forecast
    IMAGES.mkdir(exist_ok=True)
    comparison()
