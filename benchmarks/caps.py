"""What a cap on the whole mirror costs the solver, in a loop that has settled."""

import time

import numpy as np

import facesheet


def milliseconds(across, **caps):
    """The median processor time of a solve, for Gaussian influence functions and a noisy sensor."""
    layout, random = facesheet.Layout.grid(across), np.random.default_rng(0)
    pixels = np.argwhere(np.ones((2 * across, 2 * across))) / 2
    influence = np.exp(-np.sum((pixels[:, None] - layout.positions) ** 2, axis=2) / 1.2)
    gram, wanted = influence.T @ influence, influence @ random.uniform(0.1, 0.9, layout.count)
    solver = facesheet.BoundedSolver(facesheet.DriveLimits(layout, **caps))
    drive, times = np.full(layout.count, 0.5), []
    for _ in range(101 if across < 20 else 5):
        pull = influence.T @ (wanted + random.normal(0, 0.003, len(wanted)) - influence @ drive)
        start = time.process_time()
        drive = solver.solve(gram, pull, drive)
        times.append(time.process_time() - start)
    return 1e3 * np.median(times)


if __name__ == "__main__":
    print("actuators | no cap | one that does not bind | max_sum_of_squares | max_sum_abs (ms)")
    for across in (7, 12, 31):
        count = across**2
        cases = [
            {},
            {"max_sum_of_squares": count},
            {"max_sum_of_squares": 0.05 * count},
            {"max_sum_abs": 0.15 * count},
        ]
        print(count, *(f"{milliseconds(across, **caps):.3g}" for caps in cases), sep=" | ")
