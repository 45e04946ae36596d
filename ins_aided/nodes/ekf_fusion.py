"""ekf_fusion: the filter, on the map."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_msgs.msg import Empty
from std_srvs.srv import Trigger

from ins_aided.errors import InputError
from ins_aided.fusion.calibration import learnt
from ins_aided.fusion.solution import solution_of
from ins_aided.fusion.start.anchoring import is_off_the_map
from ins_aided.fusion.status import NO_HEADING, fusion_facts, fusion_warnings
from ins_aided.fusion.timeline import Fusion
from ins_aided.geometry.rotations import euler_from_matrix
from ins_aided.nodes import messages, transforms
from ins_aided.nodes.base import FROM_DRIVERS, OUTPUT, InsNode, Report
from ins_aided.nodes.fusion_outputs import FusionOutputs
from ins_aided.nodes.imu_stream import EpochStream
from ins_aided.nodes.map_frame import MapFrame
from ins_aided.nodes.map_to_odom import MapToOdom
from ins_aided.nodes.readings import Readings
from ins_aided.nodes.relay import Relay
from ins_aided.nodes.trust import NOT_TRUSTED, Trust
from ins_aided.nodes.visuals import Visuals
from ins_aided.recordings.outputs import write_together
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.health.monitor import HealthMonitor
from ins_aided.sensors.samples import Fix, MapPose, PoseHint
from ins_aided.settings.files import parameter_file_text

_POSES_APART_M = 1.0  # AMCL and SLAM publish only as the robot moves, by default every 0.25 and 0.5 m


class EkfFusion(InsNode):
    def __init__(self, relay: Relay) -> None:
        super().__init__("ekf_fusion", relay)
        self._tree = tree = transforms.RobotTree(self, self._look_up_levers)
        self._imu = EpochStream.join(self, self._on_epoch)
        clock = self._imu.clock
        clock.on_step.append(self._on_reading)
        self._map, self._map_to_odom, self._visuals = MapFrame(self, tree), MapToOdom(self, tree, clock), Visuals(self)
        self._outputs, self._trust = FusionOutputs(self, tree, self._map), Trust(self, clock)
        self._frames = ("", "")  # of the IMU and the antenna, as last looked up
        self._hint_problem = ""
        self._driven_m = 0.0  # since the last pose on the map
        self.reset()
        self._send_reset = self.sender(Empty, "ins/reset", OUTPUT)
        self.create_service(Trigger, "ins/reset", self._on_reset)
        self.create_service(Trigger, "ins/save_calibration", self._on_save)
        self._readings = Readings(self, clock, (*self._health.takes, *self._fusion.takes), self._on_reading)
        self.listen(PoseWithCovarianceStamped, "initialpose", self._on_pose_hint, FROM_DRIVERS)

    def reset(self) -> None:
        self._imu.restart()
        self._start_filter()

    def _start_filter(self) -> None:
        self._fusion = Fusion(self.settings)
        self._health = HealthMonitor(self.settings)
        self._map.clear()
        self._trust.withdraw()
        self._visuals.clear()

    def report(self) -> Report:
        estimate, facts = self._fusion.estimate, self._imu.facts() | fusion_facts(self._fusion)
        report = Report("navigating", self._imu.warnings() + self._readings.warnings(), facts)
        said = self._health.warnings()
        found = list(dict.fromkeys(fusion_warnings(self._fusion, said=said) + self._trust.warnings()))
        if self._imu.is_silent():
            self._trust.withdraw()
        elif estimate and not (estimate.trusted or is_off_the_map(estimate)):
            found.append(NOT_TRUSTED)
        facts["trusted"] = self._trust.trusted
        if estimate is None:
            awaited = self._imu.awaited() or f"waiting for {self.resolve_topic_name('ins/alignment')}"
            report.wait(awaited, self._imu.is_past_start)
        elif not estimate.heading_known and not estimate.place_known:  # as a robot without GNSS is meant to
            report.state = "navigating in a frame relative to the start"
            found = [warning for warning in found if warning != NO_HEADING]
        facts["clock_steps"] = len(self._imu.clock.steps)
        report.warnings += self._silent_inputs() + self._imu.clock_warnings()
        report.warnings += said + found + self._map_to_odom.warnings() + self._map.warnings()
        report.warnings += self._missing_antenna() + self._foreign_poses()
        report.warnings += [self._hint_problem] if self._hint_problem else []
        return report

    def _silent_inputs(self) -> list[str]:
        silences = {kind: self._readings.silence_of(kind) for kind in self._fusion.takes}
        if self._driven_m < _POSES_APART_M:
            silences.pop(MapPose, None)
        return [text + "; dead reckoning" * (kind is Fix) for kind, texts in silences.items() for text in texts]

    def _missing_antenna(self) -> list[str]:
        settings, frame = self.settings, self._frames[1]
        expected = settings.imu.mounting_source != "parameters" and frame not in ("", settings.base_link_frame)
        if not expected or not self._imu.is_past_start or any(settings.gnss.antenna_m) or self._position_of(frame):
            return []
        return [
            f"the transform from {settings.base_link_frame} to {frame} on /tf_static is missing, so the antenna is "
            f"taken to be at {settings.base_link_frame}; publish it, or set gnss.antenna_m"
        ]

    def _foreign_poses(self) -> list[str]:
        frame, wanted = self._readings.frames.get(MapPose, ""), self.settings.map_frame
        return [] if frame in ("", wanted) else [f"external/pose is not used: it is in {frame}, not in {wanted}"]

    def _on_reading(self, reading: Any) -> None:
        if isinstance(reading, MapPose):
            self._driven_m = 0.0
            if self._foreign_poses():
                return
        stages: Any = self._health, self._fusion
        for stage in stages:
            if isinstance(reading, stage.takes):
                stage.add(reading)
        estimate, usable = self._fusion.estimate, isinstance(reading, Fix) and reading.usable
        if usable and estimate and estimate.place_known and math.isfinite(reading.place.height_m):
            self._visuals.add_fix(self._map.from_plane(estimate.plane.position_of(reading.place)))

    def _on_pose_hint(self, message: Any) -> None:
        frame, wanted, estimate = message.header.frame_id.lstrip("/"), self.settings.map_frame, self._fusion.estimate
        if frame not in ("", wanted) or estimate is None:
            cause = f"it is in {frame}, not in {wanted}" if estimate else "it came before the filter had started"
            self._hint_problem = f"initialpose was not used: {cause}"
            return
        pose, turn = messages.pose_of(message.pose.pose), self._map.map_from_plane.T
        covariance = np.reshape(message.pose.covariance, (6, 6))
        # A hand-set pose is meant for now, and rviz2 often stamps it on another clock.
        hint = PoseHint(
            stamp_ns=estimate.stamp_ns + 1,
            position_m=(turn @ pose.position_m)[:2],
            yaw_rad=euler_from_matrix(turn @ pose.rotation)[2],
            position_covariance=turn[:2, :2] @ covariance[:2, :2] @ turn[:2, :2].T,
            yaw_variance=float(covariance[5, 5]),
        )
        self._fusion.add(hint)
        self._hint_problem = ""

    def _on_epoch(self, epoch: Epoch) -> None:
        if self._frames != (frames := (self._imu.frame, self._readings.frames.get(Fix, ""))):
            self._frames = frames
            self._look_up_levers()
        if epoch.begins_stream and self._fusion.estimate:
            self._visuals.clear()
            self._map_to_odom.clear()
        if self._imu.is_overloaded:  # readings are then early or late for want of CPU, whatever their clocks
            self._fusion.too_late.clear()
            self._health.forget_arrivals()
        self._health.step(epoch)
        estimate = self._fusion.step(epoch)
        self._trust.update(epoch.end_ns, self._fusion.trusted, self._fusion.faults)
        if estimate:
            solution = solution_of(estimate, np.array(self.settings.imu.position_m))
            solution = solution._replace(stamp_ns=self._imu.clock.stamp_of(estimate.stamp_ns))
            self._driven_m += 0.0 if estimate.stationary else estimate.speed_m_s * epoch.duration_s
            pose = self._outputs.publish(epoch, estimate, solution, self._imu.frame)
            self._map_to_odom.add(estimate.stamp_ns, pose, is_on_the_map=not is_off_the_map(estimate))
            self._visuals.add(pose, solution, estimate.trusted, self._fusion.faults)

    def _look_up_levers(self) -> None:
        old = self.settings
        imu_m, antenna_m = self._position_of(self._frames[0]), self._position_of(self._frames[1])
        self.settings = replace(
            old,
            imu=replace(old.imu, position_m=imu_m or old.imu.position_m),
            gnss=replace(old.gnss, antenna_m=antenna_m or old.gnss.antenna_m),
        )
        if self.settings.imu != old.imu:
            self._start_filter()
        elif self.settings != old:
            self._fusion.reconfigure(self.settings)

    def _position_of(self, frame: str) -> tuple[float, ...]:
        base = self.settings.base_link_frame
        if self.settings.imu.mounting_source == "parameters" or frame in ("", base):
            return ()
        found = self._tree.in_base(frame)
        return tuple(found.position_m.tolist()) if found else ()

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._send_reset(Empty())
        response.success, response.message = True, "starting over"
        return response

    def _on_save(self, _: Any, response: Any) -> Any:
        path = Path(self.settings.calibration_file).expanduser()
        try:
            if not self.settings.calibration_file:
                raise InputError("set the parameter calibration_file to say where")
            if self._fusion.estimate is None:
                raise InputError("the filter has not started")
            write_together(path.parent, {path.name: parameter_file_text(learnt(self._fusion.estimate))})
            response.success, response.message = True, f"wrote {path}"
        except InputError as error:
            response.success, response.message = False, str(error)
        return response
