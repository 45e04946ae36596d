"""What messages mean by their definitions, and the tree of static transforms."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.recordings import messages
from ins_aided.recordings.bags.writer import header, transform, xyz
from ins_aided.recordings.static_transforms import StaticTransforms


def test_transforms_are_found_up_and_down_the_tree_and_a_loop_ends():
    tree, turn = StaticTransforms(), matrix_from_euler(0.1, 0.2, 0.3)
    for link in (
        ("root", "a", turn, (1, 2, 3)),
        ("root", "b", np.eye(3), (0, 0, 1)),
        ("b", "root", np.eye(3), (0, 0, -1)),
    ):
        tree.add(message(transform(0, *link)))
    assert_allclose(np.vstack(tree.lookup("a", "b")), np.vstack((turn.T, turn.T @ (-1, -2, -2))))
    assert tree.lookup("a", "elsewhere") is None


def message(fields):
    return SimpleNamespace(**{name: message(part) if isinstance(part, dict) else part for name, part in fields.items()})


@pytest.mark.parametrize(
    ("status", "kind", "variance", "usable", "sigma"),
    [(0, 2, 4.0, True, 2.0), (-2, 1, 1e12, True, 1e6), (-1, 2, 4.0, False, 2.0), (0, 0, 4.0, True, math.nan)]
    + [(0, 3, variance, True, math.nan) for variance in (0.0, -1.0, math.nan, math.inf)],
)
def test_a_fix_is_what_its_status_and_covariance_say(status, kind, variance, usable, sigma):
    fields = {"header": header(1, ""), "status": {"status": status}, "latitude": 1.0, "longitude": 2.0, "altitude": 3.0}
    fix = messages.fix_of(message({**fields, "position_covariance": [variance] * 9, "position_covariance_type": kind}))
    assert fix.usable == usable
    assert_array_equal(fix.sigma_enu_m, [sigma] * 3)


def test_what_a_message_marks_as_not_measured_is_nan():
    vectors = {"header": header(1, ""), "angular_velocity": xyz((1, 2, 3)), "linear_acceleration": xyz((4, 5, 6))}
    marks = {"angular_velocity_covariance": [-1.0], "linear_acceleration_covariance": [math.nan]}
    imu = messages.imu_samples_of([message(vectors | marks)])
    assert_array_equal((imu.gyro[0], imu.accel[0]), ([math.nan] * 3, (4, 5, 6)))
    for twist, up in (
        ({"linear": xyz((3, 4, 0.1))}, 0.1),
        ({"linear": xyz((3, 4, 0))}, math.nan),
        ({"twist": {"linear": xyz((3, 4, 0.1))}, "covariance": [0.0] * 36}, 0.1),
        ({"twist": {"linear": xyz((3, 4, 0.1))}, "covariance": [1e6] * 36}, math.nan),
    ):
        velocity = messages.gnss_velocity_of(message({"header": header(1, ""), "twist": twist}))
        assert_array_equal(velocity.velocity_enu_m_s, (3, 4, up))
