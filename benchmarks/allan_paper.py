"""The Allan-variance paper's two fits, on ten simulated hours of its MTi-7."""

from collections import defaultdict
from dataclasses import astuple, replace

import numpy as np
from page_tables import table

from ins_aided.calibration.allan.analysis import SENSORS, analyse
from ins_aided.calibration.allan.fit import NoiseFit
from ins_aided.calibration.allan.noise_model import NoiseTerms
from ins_aided.sensors.samples import ImuSamples
from ins_aided.simulation import load_scenario, simulate, with_sensor

# Its tables 1, 2 and 3. The refined terms are those that are simulated.
READ_OFF = {"gyro": NoiseTerms(8.5e-5, 5.7e-5, 223.5, 1.0e-6), "accel": NoiseTerms(9.5e-4, 3.6e-4, 84.6, 1.5e-5)}
REFINED = {"gyro": NoiseTerms(8.4e-5, 6.7e-5, 89.5, 8.2e-7), "accel": NoiseTerms(9.6e-4, 3.4e-4, 38.3, 1.7e-5)}
RMS_ERRORS = {"gyro": (4.2e-5, 8.6e-6), "accel": (3.9e-4, 1.0e-4)}


def ten_hours(seed: int) -> ImuSamples:
    scenario = load_scenario("static")
    return simulate(replace(scenario, imu=with_sensor(scenario.imu, "mti7")), seed).recording.imu


def _rms_error(fit: NoiseFit, terms: NoiseTerms) -> float:
    return float(np.sqrt(np.mean((terms.deviation(fit.fitted.tau_s) - fit.fitted.deviation) ** 2)))


def _cells(terms: tuple[float, ...], rms_error: float) -> list[str]:
    return [
        format(value, form)
        for value, form in zip((*terms, rms_error), (".2e", ".2e", ".1f", ".1e", ".1e"), strict=True)
    ]


def report(seeds: int = 5) -> str:
    fits = defaultdict(list)
    for seed in range(seeds):
        analysis = analyse(ten_hours(seed))
        for sensor in SENSORS:
            fits[sensor] += analysis.fits_of(sensor)
    terms_rows, error_rows = [], []
    for sensor, axes in fits.items():
        for method, papers, paper_error in zip(
            ("read_off", "refined"), (READ_OFF, REFINED), RMS_ERRORS[sensor], strict=True
        ):
            name = f"{sensor}, {method.replace('_', ' ')}"
            found = np.array([astuple(getattr(fit, method)) for fit in axes])
            supported = np.where(found > 0.0, found, np.nan)
            rms_error = np.median([_rms_error(fit, getattr(fit, method)) for fit in axes])
            terms_rows.append((name, "paper", *_cells(astuple(papers[sensor]), paper_error)))
            terms_rows.append(("", "ours", *_cells(np.nanmedian(supported, axis=0), rms_error)))
            worst = np.nanmax(np.abs(supported / astuple(REFINED[sensor]) - 1.0), axis=0)
            misfits = np.array([fit.misfit(getattr(fit, method)) for fit in axes])
            best = sum(m == min(f.misfit(f.read_off), f.misfit(f.refined)) for m, f in zip(misfits, axes, strict=True))
            counts = (f"{count} of {len(axes)}" for count in (np.count_nonzero(found[:, 3]), best))
            error_rows.append((name, *(f"{100 * error:.1f} %" for error in (*worst, np.median(misfits))), *counts))
    return "\n\n".join(
        (
            table(("median, SI", "", "N", "B", "T_B", "K", "RMS error of the curve"), terms_rows),
            table(("worst error", "N", "B", "T_B", "K", "median misfit", "K found", "the closer fit"), error_rows),
        )
    )


if __name__ == "__main__":
    print(report())
