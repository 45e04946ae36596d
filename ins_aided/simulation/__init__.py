"""Synthetic drives with known truth."""

from ins_aided.simulation.scenario import Gnss, Ground, Imu, Leg, Magnetometer, Outage, Scenario, Start, Wheel
from ins_aided.simulation.scenario_file import load_scenario
from ins_aided.simulation.sensors import with_sensor
from ins_aided.simulation.simulator import Simulated, simulate

__all__ = [
    "Gnss",
    "Ground",
    "Imu",
    "Leg",
    "Magnetometer",
    "Outage",
    "Scenario",
    "Simulated",
    "Start",
    "Wheel",
    "load_scenario",
    "simulate",
    "with_sensor",
]
