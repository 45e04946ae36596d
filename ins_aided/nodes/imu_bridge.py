"""imu_bridge: from any driver or a serial device to ins/imu and ins/mag."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.clock import Clock, ClockType
from sensor_msgs.msg import Imu, MagneticField
from std_msgs.msg import Empty

from ins_aided.nodes import messages, transforms, wire
from ins_aided.nodes.accel_join import AccelJoin
from ins_aided.nodes.base import FROM_DRIVERS, OUTPUT, RELIABLE, InsNode, Report
from ins_aided.nodes.imu_stream import ImuStream
from ins_aided.nodes.relay import Relay
from ins_aided.recordings.ros_inputs import ROS_INPUTS
from ins_aided.sensors import samples
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.device import SerialDevice
from ins_aided.strapdown.pose import Pose

_ACCEL_TOPIC = "imu/accel"
_POLL_PERIOD_S = 0.002


class ImuBridge(InsNode):
    def __init__(self, relay: Relay) -> None:
        super().__init__("imu_bridge", relay)
        settings = self.settings
        self._send_imu = self.sender(Imu, "ins/imu", RELIABLE)
        self._send_field = self.sender(MagneticField, "ins/mag", RELIABLE)
        self._send_reset = self.sender(Empty, "ins/reset", OUTPUT)
        self._send_static = transforms.broadcaster(self, static=True)
        self._device_senders: dict[type, Any] = {}
        self._held: list[samples.ImuSamples] = []
        self._join: AccelJoin | None = None  # once the accelerometers prove to have a topic of their own
        self._frame_since_s = 0.0
        self._sensor_frame, self._frame = "", settings.base_link_frame
        self._mounting: Pose | None = None  # from /tf_static
        self._tree = transforms.RobotTree(self, self._look_up_mounting)
        self._device = SerialDevice(settings) if settings.device.port else None
        if self._device and self._device.is_si:
            settings = replace(settings, imu=replace(settings.imu, gyro_unit="rad/s", accel_unit="m/s^2", mag_unit="T"))
        self._conditioner = Conditioner(settings)
        if self._device:
            self.create_timer(_POLL_PERIOD_S, self._poll_device, clock=Clock(clock_type=ClockType.STEADY_TIME))
        else:
            self._imu = ImuStream(self, 0, self._on_gyros, from_driver=True)
            self.listen(Imu, _ACCEL_TOPIC, self._on_forces, FROM_DRIVERS, raw=True)
            field = ROS_INPUTS[samples.MagneticField]
            self.listen(MagneticField, field.topic, lambda m: self._pass_field(field.reading_of(m)), FROM_DRIVERS)

    def reset(self) -> None:
        """It holds no estimate."""

    def destroy_node(self) -> None:
        if self._device:
            self._device.close()
        super().destroy_node()

    def report(self) -> Report:
        conditioner, settings = self._conditioner, self.settings
        if not self._waits_for_transform():
            self._release()
        facts = {
            "imu_samples": conditioner.passed,
            "dropped": dict(conditioner.dropped),
            "retimed": dict(conditioner.retimed),
            "mounting_from": "tf" if self._mounting else "parameters",
        }
        report = Report("passing samples on", facts=facts)
        if self._device:
            report.facts["device"] = self._device.facts()
            report.warnings += [self._device.problem] if self._device.problem else []
        else:
            report.facts = self._imu.facts() | report.facts
            report.state = self._imu.awaited() or report.state
            report.warnings += self._imu.warnings() + self.silence_on(_ACCEL_TOPIC, needed=self._join is not None)
            report.warnings += self.silence_on(ROS_INPUTS[samples.MagneticField].topic, needed=False)
        if self._lacks_transform():
            missing = f"the transform from {settings.base_link_frame} to {self._sensor_frame} on /tf_static"
            if self._frame_is_new():
                report.state = f"waiting for {missing}"
            elif settings.imu.mounting_source == "tf":
                report.warnings.append(f"waiting for {missing}")
            elif not any(settings.imu.mounting_rpy_deg):
                report.warnings.append(
                    f"{missing} is missing, so the IMU is taken to face forward and lie flat; "
                    "if it does, set imu.mounting_source to parameters"
                )
        report.warnings += conditioner.warnings()
        return report

    def _on_gyros(self, raw: samples.ImuSamples) -> None:
        # A driver of gyros alone leaves the forces at zero, or marks them as absent.
        lacks_forces = not self._join and not abs(raw.accel.item(0)) + abs(raw.accel.item(2)) > 0.0
        if lacks_forces and self.count_publishers(self.resolve_topic_name(_ACCEL_TOPIC)):
            self._join = AccelJoin()
        self._on_imu(self._join.add_gyros(raw) if self._join else raw)

    def _on_forces(self, data: bytes) -> None:
        stamp_ns, _, row = wire.unpack_imu(data)
        self._join, values = self._join or AccelJoin(), np.array([row])
        self._on_imu(self._join.add_forces(samples.ImuSamples(np.array([stamp_ns]), values[:, :3], values[:, 3:])))

    def _on_imu(self, raw: samples.ImuSamples) -> None:
        if not len(raw):
            return
        if self._imu.frame != self._sensor_frame:
            self._sensor_frame, self._frame_since_s = self._imu.frame, time.monotonic()
            self._look_up_mounting()
        if not self._waits_for_transform():
            self._held.append(raw)
            self._release()
        elif self.settings.imu.mounting_source == "auto":
            self._held.append(raw)

    def _release(self) -> None:
        for raw in self._held:
            self._pass_samples(raw)
        self._held.clear()

    def _poll_device(self) -> None:
        assert self._device
        raw, readings = self._device.poll(lambda: self.get_clock().now().nanoseconds, 0.0)
        for reading in readings:
            if isinstance(reading, samples.MagneticField):
                self._pass_field(reading)
                continue
            kind, message = (
                type(reading),
                messages.reading_message(reading, reading.stamp_ns, self.settings.base_link_frame),
            )
            if kind not in self._device_senders:
                self._device_senders[kind] = self.sender(type(message), ROS_INPUTS[kind].topic, OUTPUT)
            self._device_senders[kind](message)
        if len(raw):
            self._pass_samples(raw)

    def _pass_samples(self, raw: samples.ImuSamples) -> None:
        clean, frame = self._conditioner.imu(raw), self._frame.encode()
        rows = zip(clean.stamps_ns.tolist(), clean.gyro.tolist(), clean.accel.tolist(), strict=True)
        for raw_ns, gyro, accel in rows:
            if (stamp_ns := self._on_common_clock(raw_ns)) is not None:
                self._send_imu(wire.pack_imu(stamp_ns, frame, gyro + accel))

    def _pass_field(self, raw: samples.MagneticField) -> None:
        field = None if self._waits_for_transform() else self._conditioner.magnetic_field(raw)
        if field and (stamp_ns := self._on_common_clock(field.stamp_ns)) is not None:
            self._send_field(messages.reading_message(field, stamp_ns, self._frame))

    def _on_common_clock(self, raw_ns: int) -> int | None:
        stamp_ns = raw_ns + round(self.settings.imu.time_offset_s * samples.NS_PER_S)
        if 0 <= stamp_ns <= wire.LAST_STAMP_NS:
            return stamp_ns
        self._conditioner.dropped["stamps outside ROS time once the time offset is added"] += 1
        return None

    def _waits_for_transform(self) -> bool:
        """Samples on the wrong axes would ruin the estimate."""
        return self._lacks_transform() and (self.settings.imu.mounting_source == "tf" or self._frame_is_new())

    def _frame_is_new(self) -> bool:
        return time.monotonic() - self._frame_since_s < transforms.STATIC_PATIENCE_S

    def _lacks_transform(self) -> bool:
        wanted = self.settings.imu.mounting_source != "parameters"
        return wanted and self._mounting is None and self._sensor_frame not in ("", self.settings.base_link_frame)

    def _look_up_mounting(self) -> None:
        base = self.settings.base_link_frame
        if self.settings.imu.mounting_source == "parameters" or self._sensor_frame in ("", base):
            return
        found = self._tree.in_base(self._sensor_frame)
        if found is None or (self._mounting and np.allclose(np.c_[found], np.c_[self._mounting])):
            return
        position_m, rotation = found
        turned = not np.allclose(rotation, self._conditioner.body_from_sensor, atol=1e-3)
        self._mounting, self._conditioner.body_from_sensor = found, rotation
        # The samples are now on base_link's axes but still at the IMU. The other nodes find that place by this frame.
        self._frame = f"{self._sensor_frame}_aligned"
        self._send_static(0, base, self._frame, Pose(position_m, np.eye(3)))
        if turned and self._conditioner.passed:
            self._send_reset(Empty())
        self._release()
