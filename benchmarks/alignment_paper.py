"""Table 1 of Paiva et al., "Análise de erros para alinhamento em AHRS: Algoritmos QUEST e SAAM", beside ours.

A level unit faces north in São José dos Campos, with +5 mg and +5 mG on each of its north, east and down axes, and
with 0.1° too much declination and inclination in its model. Needs pygeomag.
"""

import math

import numpy as np

from ins_aided.alignment.at_rest import QUEST_FIELD_WEIGHT, quest, saam
from ins_aided.alignment.error_analysis import sensitivity, split_error
from ins_aided.errors import InputError
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2, Geodetic, normal_gravity
from ins_aided.geometry.magnetic_model import world_magnetic_model
from ins_aided.geometry.rotations import about_z, euler_from_matrix

PAPER_DEG = {"QUEST": (-0.1802, 0.5542, -1.6754), "SAAM": (-0.2868, 0.2828, -1.7053)}
PLACE = Geodetic(-math.radians(23 + 12 / 60 + 47 / 3600), -math.radians(45 + 51 / 60 + 38 / 3600), 629.0)
YEAR = 2019.0  # the paper gives no date, nor QUEST's weights
ENU_FROM_NED = np.array(((0.0, 1.0, 0.0), (1.0, 0.0, 0.0), (0.0, 0.0, -1.0)))


def errors_deg() -> dict[str, dict[str, np.ndarray]]:
    """For each method: roll, pitch and yaw errors in the paper's axes, and how far its matrix is from a rotation."""
    declination, dip, strength_t, _ = world_magnetic_model(PLACE, YEAR)
    if dip is None or strength_t is None:
        raise InputError("this table needs the World Magnetic Model: pip install pygeomag")
    force = np.array((0.0, 0.0, -normal_gravity(math.sin(PLACE.latitude_rad), PLACE.height_m)))
    field_t = about_z(declination) @ (math.cos(dip), 0.0, math.sin(dip)) * strength_t
    force_error, field_error_t = np.full(3, 5e-3 * STANDARD_GRAVITY_M_S2), np.full(3, 5e-7)
    model_error = math.radians(0.1)
    measured = (force + force_error, field_t + field_error_t, declination + model_error)

    results = {}
    for name, weight, found in (
        ("QUEST", QUEST_FIELD_WEIGHT, quest(*measured, dip + model_error)),
        ("SAAM", 0.0, saam(*measured)),
    ):
        effect = sensitivity(ENU_FROM_NED, force, field_t, weight)
        predicted = effect.force @ force_error + effect.pointer @ field_error_t
        predicted += (effect.declination + effect.inclination) * model_error
        # Against itself, a matrix shows its own faults without the second-order share of its misalignment.
        own = split_error(found, found)
        results[name] = {
            "predicted": np.degrees(predicted @ ENU_FROM_NED),
            "solved": np.degrees(euler_from_matrix(ENU_FROM_NED.T @ found)),
            "unsound": np.degrees(np.abs(np.r_[own.normality, own.orthogonality])),
        }
    return results


def report() -> str:
    results = errors_deg()
    lines = ["| method | error | paper | predicted | solved | predicted − paper |", "|---|---|---:|---:|---:|---:|"]
    for name, ours in results.items():
        for axis, paper, predicted, solved in zip(
            ("roll", "pitch", "yaw"), PAPER_DEG[name], ours["predicted"], ours["solved"], strict=True
        ):
            lines.append(
                f"| {name} | {axis} | {paper:.4f}° | {predicted:.4f}° | {solved:.4f}° | {predicted - paper:+.4f}° |"
            )
    largest = max(np.abs(ours["predicted"] - PAPER_DEG[name]).max() for name, ours in results.items())
    unsound = max(ours["unsound"].max() for ours in results.values())
    lines += [
        "",
        "The paper's figures are first-order predictions, as is the column beside them; *solved* runs the method on "
        f"the faulty readings. The largest difference between the predictions is {largest:.3f}°. Normality and "
        f"orthogonality errors, zero in the paper, are at most {unsound:.0e}°.",
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(report(), end="")
