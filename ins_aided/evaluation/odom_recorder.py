"""odom.csv: the track that strapdown_ins publishes, from the same objects that the node drives."""

import math
from array import array
from itertools import pairwise

import numpy as np

from ins_aided.evaluation.steady_recording import in_steady_time
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.odom_feed import ErrorsDue, imu_errors_of, wheel_errors_of, wheels_are_out
from ins_aided.fusion.solution import solution_of
from ins_aided.fusion.supervisor.faults import IMU
from ins_aided.recordings.outputs import STAMP, format_table
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, ImuSamples
from ins_aided.settings import Settings
from ins_aided.strapdown.odom_track import ImuErrors, OdomTrack, correction_from
from ins_aided.strapdown.pose import Pose

ODOM_FILE = "odom.csv"


class OdomRows:
    def __init__(self) -> None:
        self._stamps_ns, self._cells = array("q"), array("d")

    def append(self, stamp_ns: int, pose: Pose) -> None:
        self._stamps_ns.append(stamp_ns)
        self._cells.extend((*pose.position_m[:2], math.degrees(math.atan2(pose.rotation[1, 0], pose.rotation[0, 0]))))

    def as_csv(self) -> str:
        columns = zip(("x", "y", "yaw"), np.reshape(self._cells, (-1, 3)).T, strict=True)
        return format_table({"t": (np.array(self._stamps_ns), STAMP)} | {name: (x, "%.4f") for name, x in columns})


class OdomRecorder:
    """`watch` is the `on_step` of a run."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        recording, self._clock = in_steady_time(recording, settings)
        self.rows = OdomRows()
        self._track, self._due, self._errors = OdomTrack(settings), ErrorsDue(), ImuErrors()
        self._period_ns = NS_PER_S // settings.odom.rate_hz
        self._wheels = sorted(
            recording.wheel_speeds if "wheel" in settings.aids else (), key=lambda each: each.stamp_ns
        )
        self._wheel_stamps_ns = np.array([each.stamp_ns for each in self._wheels], np.int64)
        self._pending: ImuSamples | None = None  # of the odom period that has begun
        self._last_ns: int | None = None

    def watch(self, epoch: Epoch, estimate: Estimate) -> None:
        track, samples = self._track, epoch.samples
        if epoch.start_ns == self._last_ns:
            samples = samples[2:]
        else:
            track.hold()
            self._pending = None
            if self._last_ns is not None and epoch.start_ns < self._last_ns:  # a bag has looped
                track.pose = None
        self._last_ns = epoch.end_ns
        first, stop = self._wheel_stamps_ns.searchsorted((epoch.start_ns, epoch.end_ns), "right").tolist()
        for reading in self._wheels[first:stop]:
            track.odometer.add(reading)

        # As in the node, a batch ends with the first sample of each period.
        periods = np.r_[epoch.start_ns, samples.stamps_ns] // self._period_ns
        ends = (np.flatnonzero(np.diff(periods)) + 1).tolist()
        for begin, end in pairwise((0, *ends)):
            batch, self._pending = self._pending + samples[begin:end] if self._pending else samples[begin:end], None
            if state := track.advance(batch):
                self.rows.append(self._clock.stamp_of(state.stamp_ns), state.pose)
        if rest := samples[ends[-1] if ends else 0 :]:
            self._pending = self._pending + rest if self._pending else rest
        self._correct(epoch, estimate)

    def _correct(self, epoch: Epoch, estimate: Estimate) -> None:
        track = self._track
        if self._due.now(epoch, estimate):
            self._errors, track.imu_left_out = imu_errors_of(estimate), IMU in estimate.left_out
            if wheel_errors := wheel_errors_of(estimate):
                track.calibrate_wheels(wheel_errors)
                track.wheels_left_out = wheels_are_out(estimate)
        solution = solution_of(estimate, track.imu_position_m)
        if solution.stationary:
            track.resting_ns = solution.stamp_ns
        attitude = solution.plane_from_vehicle
        twist = solution.velocity_m_s @ attitude, solution.rate_vehicle_rad_s
        variances = solution.twist_covariance.diagonal(), solution.covariance.diagonal()[3:5]
        track.offer(correction_from(solution.stamp_ns, attitude, twist, variances, track.imu_position_m, self._errors))
