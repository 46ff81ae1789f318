"""The floor of several mirrors together, from nothing but each one's own.

Fitting the members by turns crawls where their shapes overlap. So each round starts from the best
mix of the moves made so far, and the members' fits then bring that back within their reach.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.linalg import block_diag

from facesheet import Array

_MOST_ROUNDS = 30
_PATIENCE = 5  # rounds, which together must gain this share of the error:
_TOLERANCE = 5e-3


def best_surfaces(
    fits: Sequence[Callable[[Array], Array]], present: list[Array], target: Array, free: Array
) -> list[Array]:
    """`fits` give each member's nearest surface to a map. The `free` shapes do not count."""
    valid = np.isfinite(target)
    wanted, shapes, everyone = target[valid], free[:, valid], range(len(fits))

    def counted(values: Array) -> Array:
        kept: Array = values - (values @ shapes.T / len(wanted)) @ shapes
        return kept

    def refit(starts: Array, order: Iterable[int]) -> tuple[float, Array, list[Array]]:
        """`starts` has a row of valid pixels for each member, as has the result."""
        rows, surfaces, field = starts.copy(), list(present), np.full(target.shape, np.nan)
        for member in order:
            field[valid] = rows[member] + counted(wanted - rows.sum(axis=0))
            surfaces[member] = fits[member](field.copy())
            rows[member] = surfaces[member][valid]
        return float(np.linalg.norm(counted(wanted - rows.sum(axis=0)))), rows, surfaces

    start = np.array([surface[valid] for surface in present])
    # Whoever can do most goes first, or the others would spend their stroke on its work.
    order = sorted(everyone, key=lambda member: refit(start, [member])[0])
    least, rows, best = refit(start, order)
    errors, moves, damping = [least], np.empty((len(fits), 0, len(wanted))), 1e-3
    for _ in range(_MOST_ROUNDS):
        seen = counted(moves.reshape(-1, len(wanted)))
        sizes = block_diag(*(own @ own.T for own in moves))
        pull = seen @ (wanted - rows.sum(axis=0))
        mix = np.linalg.lstsq(seen @ seen.T + damping * sizes, pull, rcond=1e-12)[0]
        leap = np.einsum("mk,mkp->mp", mix.reshape(moves.shape[:2]), moves)
        error, reached, surfaces = refit(rows + leap, order)
        move = reached - rows - leap
        move /= np.maximum(np.linalg.norm(move, axis=1, keepdims=True), 1e-300)
        moves = np.concatenate([moves, move[:, None]], axis=1)
        damping *= 0.25 if error < least else 16
        if error < least:
            least, rows, best = error, reached, surfaces
        errors.append(least)
        if len(errors) > _PATIENCE and errors[-1 - _PATIENCE] - least <= _TOLERANCE * least:
            break
    return best
