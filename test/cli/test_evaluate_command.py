"""`evaluate` and the exports, as a user meets them."""

import csv
import json
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from simulated import BLOCK, SET_OFF, drive

from ins_aided.cli.main import main
from ins_aided.recordings.drive_folder import write_drive
from ins_aided.simulation import Start

pytest.importorskip("matplotlib")
ODD_NAME = "=A1 <b>$x$ & co"
QUICK = ["--set", "filter.rate_hz=10"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.words = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href", "xlink:href")]

    def handle_data(self, data):
        self.words.append(data)


def scores_in(out):
    return json.loads((out / "summary.json").read_text(encoding="utf-8"))["evaluation"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    # It crosses the date line.
    simulated = drive((*SET_OFF, *BLOCK), start=Start(longitude_deg=179.9995, yaw_deg=20))
    folder = tmp_path_factory.mktemp("drives") / ODD_NAME
    write_drive(folder, simulated.recording, simulated.reference)
    return folder


@pytest.fixture(scope="module")
def out(folder, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    trials = ["--outage-length", "12", "--outage-after", "12", "--ablation", "--jobs", "2"]
    assert main(["evaluate", str(folder), "--out", str(out), *trials, *QUICK]) == 0
    return out


def test_the_scores_cover_the_run_the_outages_and_the_four_ways(out):
    scores = scores_in(out)
    assert scores["reference"] == "truth" and scores["independent"]
    assert 0.1 < scores["horizontal_rms_m"] < 2.0 and scores["yaw_rms_deg"] < 5.0
    (outage,) = scores["outages"]["each"]
    assert outage["length_s"] == 12 and outage["largest_error_m"] < 5.0 * outage["final_sigma_m"]
    ways = {way: each["horizontal_rms_m"] for way, each in scores["ablation"].items()}
    assert list(ways) == ["INS alone", "+ nhc", "+ ZUPT", "both"] and ways["both"] < ways["INS alone"]


def test_the_report_is_self_contained_and_names_stay_text(out):
    page = Page(out / "report.html")
    assert ODD_NAME in page.text and not page.tags & {"b", "script", "link"}
    assert page.links and all(link.startswith(("#", "data:")) for link in page.links)
    order = [f"{scores_in(out)['horizontal_rms_m']:.2f} m RMS", "north (m)", "time since the cut (s)", "INS alone"]
    order += ["GNSS position", "Gyro bias", "filter.rate_hz"]
    assert sorted(order, key=page.text.index) == order


def test_the_tum_files_give_the_same_error_to_a_tool_that_pairs_stamps(out):
    ours, true = np.loadtxt(out / "trajectory.tum"), np.loadtxt(out / "reference.tum")
    ours = ours[np.isin(ours[:, 0], true[:, 0])]
    assert len(ours) == len(true) > 300
    rms_m = np.sqrt(((ours[:, 1:4] - true[:, 1:4]) ** 2).sum(axis=1).mean())
    assert rms_m == pytest.approx(scores_in(out)["position_rms_m"], rel=0.02)
    assert (Rotation.from_quat(ours[-1, 4:]).inv() * Rotation.from_quat(true[-1, 4:])).magnitude() < 0.05


def test_the_geojson_is_longitude_first_and_cut_at_the_date_line(out):
    track, _, end = json.loads((out / "trajectory.geojson").read_text())["features"]
    last = np.genfromtxt(out / "trajectory.csv", delimiter=",", names=True)[-1]
    assert end["geometry"]["coordinates"][:2] == pytest.approx([last["lon"], last["lat"]], abs=1e-7)
    west, east = map(np.array, track["geometry"]["coordinates"])
    assert (west[:, 0] > 179.9).all() and (east[:, 0] < -179.9).all()


def test_the_bag_holds_the_track_in_the_map_frame(folder, tmp_path):
    highlevel = pytest.importorskip("rosbags.highlevel")
    words = ["run", str(folder), "--out", str(tmp_path), "--export", "bag", "--rate", "5", *QUICK]
    assert main([*words, "--set", f"datum=48,179.9995,{np.pi / 2}"]) == 0
    messages = {}
    with highlevel.AnyReader([tmp_path / "trajectory_bag"]) as bag:
        for connection, _, data in bag.messages():
            messages.setdefault(connection.topic, []).append(bag.deserialize(data, connection.msgtype))
    rows = np.genfromtxt(tmp_path / "trajectory.csv", delimiter=",", names=True)
    assert len(messages["/odometry/filtered"]) == len(messages["/tf"]) == len(rows)
    turning = np.argmin(np.abs(rows["t"] - 19.5))
    row, odometry, link = rows[turning], messages["/odometry/filtered"][turning], messages["/tf"][turning].transforms[0]
    assert (
        (link.header.frame_id, link.child_frame_id) == (odometry.header.frame_id, "base_link") == ("map", "base_link")
    )
    for point in (odometry.pose.pose.position, link.transform.translation):  # the map's x points north
        assert (point.x, point.y) == pytest.approx((row["north"], -row["east"]), abs=1e-3)
    assert odometry.pose.covariance[0] == pytest.approx(row["sigma_n"] ** 2, rel=0.01)
    twist, yaw_rate = odometry.twist.twist, (np.diff(rows["yaw"]) / np.diff(rows["t"]))[turning - 1]
    assert twist.linear.x == pytest.approx(np.hypot(row["vel_e"], row["vel_n"]), rel=0.01)
    assert np.degrees(twist.angular.z) == pytest.approx(yaw_rate, rel=0.02)
    assert messages["/ins/path"][0].poses[-1].pose == messages["/odometry/filtered"][-1].pose.pose


def test_several_recordings_give_one_table_and_a_bad_one_stops_no_other(folder, tmp_path, capsys):
    fixes_only, imu_only = tmp_path / "a" / ODD_NAME, tmp_path / "imu_only"
    shutil.copytree(folder, fixes_only, ignore=shutil.ignore_patterns("truth.csv"))
    write_drive(imu_only, replace(drive(SET_OFF).recording, fixes=[], gnss_velocities=[]))
    paths, out = [fixes_only, imu_only, tmp_path / ODD_NAME], tmp_path / "out"
    assert main(["evaluate", *map(str, paths), "--out", str(out), "--rate", "1", "--jobs", "2", *QUICK]) == 2
    assert "1 of 3 recordings failed" in capsys.readouterr().err
    with (out / "summary.csv").open(encoding="utf-8") as sheet:
        first, second, third = csv.DictReader(sheet)
    assert [row["recording"] for row in (first, third)] == [f"'{ODD_NAME}", f"'{ODD_NAME}_2"]
    assert first["reference"] == "fixes" and 0.1 < float(first["outage_error_m"]) < 20.0  # withheld without being asked
    assert second["reference"] == second["failure"] == "" != third["failure"]
    assert len((out / ODD_NAME / "trajectory.csv").read_text().splitlines()) < 45
    assert "accuracy is not known" in Page(out / "imu_only" / "report.html").text
    assert len(Page(out / "report.html").links) == 2


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (["--outage-length", "500"], "no outage fits"),
        (["--outage-after", "nan"], "--outage-after is nan"),
        (["--outages", "--aids", "nhc"], "no GNSS to cut"),
        (["--export", "geojsn"], "did you mean 'geojson'"),
        (["--jobs", "0"], "--jobs is 0"),
        (["--set", "imu.time_offset_s=1000"], "onto the reference's clock"),
    ],
)
def test_bad_requests_are_refused_before_anything_is_written(folder, tmp_path, capsys, words, told):
    assert main(["evaluate", str(folder), "--out", str(tmp_path / "out"), *words]) == 2
    assert told in capsys.readouterr().err and not (tmp_path / "out").exists()
