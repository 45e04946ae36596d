"""The accelerometers against the odometry: how far they can be relied on, and which way they face.

Second differences of the IMU's own samples do not show what it misses between them, but this comparison does. It is of
velocities, averaged over half seconds. Their second differences leave out a bias or a tilt, and have the variance q·T
for a random walk of density q. With vectors as complex numbers, the model is  INS = facing · odometry + lever · turn.
"""

import cmath
import math
from typing import NamedTuple

from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.supervisor.life import life_of
from ins_aided.sensors.epochs import Epoch

_BLOCK_S = 0.5
_FIRST_DENSITY, _FIRST_FADES = 0.3**2, 0.7  # m²/s³, as a small robot shows on rough ground; and per block
_KEPT_BLOCKS, _KEPT_FOR_FACING = 40, 400
_LARGEST_SHARE = 25.0  # of the density, for one block: a collision is no noise
_LEVER_SIGMA_M = 1.0
_FEW_BLOCKS, _SURE_SIGMAS = 6, 3.5  # noise reaches that once in 200,000 tries, and more often in few blocks
_GAINS = 0.4, 2.5  # between the two, beyond which they do not show the same motion
_ASKEW_RAD = math.radians(30.0)
_Velocities = tuple[complex, complex, complex]  # by the INS, by the odometry, and of a point a metre ahead in a turn


class _Sums(NamedTuple):
    """Of products of the three second differences: i, o and t."""

    blocks: float = 0.0
    ii: float = 0.0
    oo: float = 0.0
    tt: float = 0.0
    io: complex = 0j
    it: complex = 0j
    ot: complex = 0j


class Comparison(NamedTuple):
    density: float = _FIRST_DENSITY  # of the velocity's random walk, m²/s³ on each axis
    quarter_turns: int | None = None  # by which the IMU's x axis lies left of the vehicle's, once that is sure
    blocks: int = 0
    mean: float = 0.0  # of the density that they have shown
    lever: complex = 0j
    sums: _Sums = _Sums()


class _Blocks(NamedTuple):
    since: tuple[int, int] = (0, 0)  # the end of the last epoch, and the estimate's `breaks`
    free: complex = 0j  # the INS's velocity, had it never been corrected
    duration_s: float = 0.0
    integrals: _Velocities = (0j, 0j, 0j)
    means: tuple[_Velocities, ...] = ()


def compare_with_odometry(estimate: Estimate, epoch: Epoch) -> None:
    """Call it after each prediction."""
    if estimate.carrier is None or estimate.planar:
        return
    blocks, step_s = estimate.recall(_Blocks), epoch.duration_s
    _, free, duration_s, (ins, odometry, turn), means = (
        blocks if blocks.since == (epoch.start_ns, estimate.breaks) else _Blocks()
    )
    (ahead_x, _, _), (ahead_y, _, _), _ = estimate.nav_from_body.tolist()
    ahead = cmath.rect(step_s, math.atan2(ahead_y, ahead_x))
    free += complex(estimate.trail.item(0, 1), estimate.trail.item(0, 2)) * step_s
    odometry += ahead * complex(*estimate.carrier.twist_m_s[:2])
    ins, turn, duration_s = ins + free * step_s, turn + 1j * ahead * estimate.rate_body_rad_s[2], duration_s + step_s
    if duration_s > _BLOCK_S - 0.5 * step_s:
        means = (*means[-2:], (ins / duration_s, odometry / duration_s, turn / duration_s))
        ins = odometry = turn = 0j
        duration_s = 0.0
        if len(means) == 3 and not (estimate.stationary or life_of(estimate, estimate.carrier.name).is_failing):
            _learn(estimate, *(first - 2.0 * middle + last for first, middle, last in zip(*means, strict=True)))
    estimate.remember(_Blocks((epoch.end_ns, estimate.breaks), free, duration_s, (ins, odometry, turn), means))


def _learn(estimate: Estimate, ins: complex, odometry: complex, turn: complex) -> None:
    density, quarter_turns, blocks, mean, lever, before = estimate.recall(Comparison)
    shown = min(abs(ins - odometry - lever * turn) ** 2 / (2.0 * _BLOCK_S), _LARGEST_SHARE * density)
    mean += (shown - mean) / min(blocks + 1, _KEPT_BLOCKS)
    density = mean + _FIRST_DENSITY * _FIRST_FADES**blocks

    squares = 1.0, abs(ins) ** 2, abs(odometry) ** 2, abs(turn) ** 2
    products = ins * odometry.conjugate(), ins * turn.conjugate(), odometry * turn.conjugate()
    kept = 1.0 - 1.0 / _KEPT_FOR_FACING
    sums = _Sums._make(kept * old + new for old, new in zip(before, (*squares, *products), strict=True))
    tt = sums.tt + 2.0 * _BLOCK_S * density / _LEVER_SIGMA_M**2 + 1e-12
    # Least squares, with the lever eliminated first.
    oo, io = sums.oo - abs(sums.ot) ** 2 / tt + 1e-12, sums.io - sums.it * sums.ot.conjugate() / tt
    facing, left_over = io / oo, max(sums.ii - abs(sums.it) ** 2 / tt - abs(io) ** 2 / oo, 0.0)
    sigma = math.sqrt(left_over / (max(sums.blocks - 2.0, 1.0) * oo))
    nearest = round(-cmath.phase(facing) / (0.5 * math.pi)) % 4
    least = max(_SURE_SIGMAS * (1.0 + _FEW_BLOCKS / sums.blocks) * sigma, _GAINS[0])
    is_sure = sums.blocks > _FEW_BLOCKS and least < abs(facing) < _GAINS[1]
    if is_sure and abs(cmath.phase(facing * 1j**nearest)) < _ASKEW_RAD:
        quarter_turns, estimate.faces_forward = nearest, nearest == 0
    estimate.remember(Comparison(density, quarter_turns, blocks + 1, mean, (sums.it - sums.ot) / tt, sums))
