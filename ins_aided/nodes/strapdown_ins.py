"""strapdown_ins: the low-latency, continuous pose in the odom frame."""

from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu

from ins_aided.alignment.result import Alignment
from ins_aided.nodes import messages, transforms, wire
from ins_aided.nodes.base import LATCHED, OUTPUT, InsNode, Report
from ins_aided.nodes.imu_stream import ImuStream
from ins_aided.nodes.readings import Readings
from ins_aided.nodes.relay import Relay
from ins_aided.sensors.epochs import LONGEST_GAP_NS
from ins_aided.sensors.samples import NS_PER_S, ImuSamples, WheelSpeed
from ins_aided.strapdown.odom_track import (
    FILTER_SILENT_NS,
    Correction,
    ImuErrors,
    OdomState,
    OdomTrack,
    correction_from,
)

# How long a filter that is there may take to answer before this node starts without it.
_FILTER_PATIENCE_NS = 5 * NS_PER_S
# How long after the start a filter may still be undiscovered.
_DISCOVERY_NS = 3 * NS_PER_S


class StrapdownIns(InsNode):
    def __init__(self, relay: Relay) -> None:
        super().__init__("strapdown_ins", relay)
        settings = self.settings
        self._track = OdomTrack(settings)
        self._anchor: Any = None  # the filter's last word on map→odom
        self._has_looped = False
        self._first_ns: int | None = None
        self._last_ns = 0
        self._filtered_ns: int | None = None
        self._send_odometry = self.sender(Odometry, "odometry/local", OUTPUT)
        broadcasts = settings.publish_tf and settings.odom.publish_tf
        self._send_transform = transforms.broadcaster(self) if broadcasts else None
        self._imu_frame = self._source = ""
        self._errors = ImuErrors()  # the filter's latest, which count only with a correction that is taken
        self._tree = transforms.RobotTree(self, self._look_up_frames)
        watched = settings.odom_frame, lambda child: self._tree.in_base(child) is not None, "odom.publish_tf"
        self._rival = transforms.RivalWatch(self, self._tree, *watched) if broadcasts else None
        self.listen(TransformStamped, "ins/odom_anchor", self._on_anchor, LATCHED)
        self.listen(Imu, "ins/bias", self._on_bias, OUTPUT)
        self.listen_to_odometry("ins/odometry_3d" if settings.two_d_mode else "odometry/filtered", self._on_filtered)
        self.listen(Odometry, "ins/alignment", self._on_alignment, LATCHED)
        self.listen(Odometry, "ins/wheels", self._on_wheels, OUTPUT, raw=True)
        self.listen(TwistStamped, "ins/at_rest", self._on_rest, OUTPUT, raw=True)
        self._imu = ImuStream(self, settings.odom.rate_hz, self._on_samples)
        clock = self._imu.clock
        clock.on_step.append(self._track.allow_for)
        self._filtered_in, self._aligned_in, self._resting_in = clock.source(), clock.source(), clock.source()
        takes = (WheelSpeed,) if "wheel" in settings.aids else ()
        self._readings = Readings(self, clock, takes, self._track.odometer.add)

    def reset(self) -> None:
        self._track.hold()
        self._errors = ImuErrors()

    def report(self) -> Report:
        facts = self._imu.facts() | {"source": self._source}
        report = Report("following the filter", self._imu.warnings() + self._readings.warnings(), facts)
        if self._track.correction is None:
            report.wait(
                self._imu.awaited() or "waiting for odometry/filtered or ins/alignment", self._imu.is_past_start
            )
        elif self._filtered_ns is None or self._last_ns - self._filtered_ns > FILTER_SILENT_NS:
            means = "as a pure INS, which drifts fast" if self._source == "INS" else "from the wheels and the gyros"
            report.warnings.append(f"no corrections on odometry/filtered: going on {means}")
        report.warnings += self._readings.silence_of(WheelSpeed) + self._imu.clock_warnings()
        if self._rival:
            report.warnings += transforms.warnings() + self._rival.warnings()
        return report

    def _look_up_frames(self) -> None:
        self._track.start = self._tree.root_from_base
        if self._imu_frame not in ("", self.settings.base_link_frame) and (imu := self._tree.in_base(self._imu_frame)):
            self._track.imu_position_m = imu.position_m

    def _on_anchor(self, message: Any) -> None:
        if not self._has_looped:  # a filter that lags would still give that of the last pass
            self._anchor = message

    def _on_bias(self, message: Any) -> None:
        self._track.imu_left_out = message.angular_velocity_covariance[0] < 0.0
        up = messages.rotation_of(message.orientation)[2]
        self._errors = ImuErrors(
            messages.vector_of(message.angular_velocity),
            messages.vector_of(message.linear_acceleration),
            messages.rotation_of(message.orientation),
            float(up @ np.reshape(message.angular_velocity_covariance, (3, 3)) @ up),
        )

    def _on_wheels(self, data: bytes) -> None:
        errors, self._track.wheels_left_out = messages.wheels_of(data)
        self._track.calibrate_wheels(errors)

    def _on_rest(self, data: bytes) -> None:
        self._resting_in.take(wire.stamp_of(data), self._rest)

    def _rest(self, stamp_ns: int) -> None:
        self._track.resting_ns = stamp_ns

    def _on_filtered(self, data: bytes) -> None:
        motion = wire.unpack_odometry(data)
        self._filtered_in.take(motion.stamp_ns, partial(self._correct, motion))

    def _correct(self, motion: wire.Motion, stamp_ns: int) -> None:
        track, pose = self._track, motion.pose
        if self._first_ns is None:
            return
        if track.pose is None:
            if self._anchor is None and stamp_ns - self._first_ns < _FILTER_PATIENCE_NS:
                return
            if self._anchor and self._anchor.child_frame_id:  # an earlier run of this node set the frame up
                track.pose = messages.pose_of_transform(self._anchor.transform).inverse().then(pose)
        self._filtered_ns, twist = stamp_ns, (motion.velocity_m_s, motion.rate_rad_s)
        variances = motion.twist_covariance.diagonal()[:3], motion.pose_covariance.diagonal()[3:5]
        track.offer(correction_from(stamp_ns, pose.rotation, twist, variances, track.imu_position_m, self._errors))

    def _on_alignment(self, message: Any) -> None:
        self._aligned_in.take_reading(messages.alignment_of(message), self._align)

    def _align(self, alignment: Alignment) -> None:
        if self._track.correction or self._first_ns is None:
            return
        has_filter = self.count_publishers(self.resolve_topic_name("odometry/filtered"))
        if alignment.stamp_ns - self._first_ns >= (_FILTER_PATIENCE_NS if has_filter else _DISCOVERY_NS):
            sigmas = alignment.velocity_sigma_m_s, alignment.tilt_sigma_rad
            self._track.offer(
                Correction(alignment.stamp_ns, alignment.enu_from_body, alignment.velocity_body_m_s, *sigmas)
            )

    def _on_samples(self, samples: ImuSamples) -> None:
        first_ns, last_ns = int(samples.stamps_ns[0]), int(samples.stamps_ns[-1])
        if self._first_ns is None or not 0 < last_ns - self._last_ns <= LONGEST_GAP_NS:
            self.reset()
            if self._first_ns is not None and last_ns <= self._last_ns:  # a bag has looped
                self._track.pose, self._anchor, self._has_looped = None, TransformStamped(), True
            samples = samples if self._first_ns is None else samples[-1:]
            self._first_ns, self._filtered_ns = max(first_ns, last_ns), None
        self._last_ns = last_ns
        if self._imu.frame != self._imu_frame:
            self._imu_frame = self._imu.frame
            self._look_up_frames()
        if state := self._track.advance(samples):
            self._publish(state)

    def _publish(self, state: OdomState) -> None:
        settings, self._source = self.settings, state.source
        covariances = state.pose_covariance, np.diag([state.velocity_variance] * 3 + [state.rate_variance] * 3)
        stamp_ns, pose = self._imu.clock.stamp_of(state.stamp_ns), self._tree.shown(state.pose)
        motion = wire.Motion(stamp_ns, pose, state.velocity_vehicle_m_s, state.rate_vehicle_rad_s, *covariances)
        self._send_odometry(wire.pack_odometry(motion, settings.odom_frame, settings.base_link_frame))
        if self._send_transform and self._rival and self._tree.knows_root():
            root = self._tree.root_of(state.pose)
            root = root.flattened() if settings.two_d_mode else root
            self._rival.own_x.append(root.position_m.item(0))
            self._send_transform(stamp_ns, settings.odom_frame, self._tree.root, root)
