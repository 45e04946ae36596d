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


@pytest.mark.parametrize("kind", TRIALS)
def test_they_hold(data, kind):
    script, names = data.parent / "robots" / "trials.py", TRIALS[kind].split()
    if not script.is_file():
        pytest.skip(f"there is no {script}")
    command = f"{sys.executable} -m ins_aided run {{drive}} --out {{out}} {{flags}}"
    words = [sys.executable, script, *names, "--seeds", "0", "--command", command]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert f"{len(names)} of {len(names)} hold" in done.stdout, done.stdout + done.stderr
