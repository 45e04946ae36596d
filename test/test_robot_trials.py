"""One seed of each of the independent trials of slow robots, which judge `ins-aided run` from outside."""

import subprocess
import sys

import pytest

TRIALS = {
    "sound": "rtk_mower rtk_without_wheels under_trees standalone_fixes simulator indoors uncalibrated_imu mecanum "
    "biased_gnss_velocity parked_beside_a_building",
    "other inputs": "two_antennas localiser visual_odometry",
    "faults": "frozen_fix wrong_rtk_fix frozen_imu gyro_zeroed_again gyro_warming_up wheels_at_half_speed "
    "stuck_with_spinning_wheels carried strafing_with_the_wrong_preset",
}
FIELD_TRIALS = {
    "sound in the field": "wheels_at_3_hz slow_smoothed_wheels imu_at_10_hz stripes_at_1_kmh fixed_float_single "
    "far_from_the_datum",
    "faults in the field": "one_encoder_dies one_encoder_reversed yaw_rate_in_degrees encoder_counter_wraps "
    "wheel_speed_sticks_at_stops gyro_z_mirrored small_turns_zeroed imu_spikes_indoors "
    "compass_feels_the_motors_indoors antenna_offset_not_given heading_counted_clockwise clock_steps_3_s_ahead",
}


@pytest.mark.parametrize("kind", TRIALS | FIELD_TRIALS)
def test_they_hold(data, kind):
    script = data.parent / "robots" / ("trials.py" if kind in TRIALS else "field_trials.py")
    names = (TRIALS | FIELD_TRIALS)[kind].split()
    if not script.is_file():
        pytest.skip(f"there is no {script}")
    command = f"{sys.executable} -m ins_aided run {{drive}} --out {{out}} {{flags}}"
    words = [sys.executable, script, *names, "--seeds", "0", "--command", command]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert f"{len(names)} of {len(names)} hold" in done.stdout, done.stdout + done.stderr
