"""Place, time and heading from a real gpsd, which gpsfake feeds on loopback."""
import functools
import operator
import os
import shutil
import signal
import subprocess

import pytest

from driver import free_endpoint, results
from live import Stream

COURSES_DEG = (80, 350)


def sentence(text):
    return f"${text}*{functools.reduce(operator.xor, text.encode()):02X}\r\n"


def drive():
    """At 48.5 N, 11.25 E on 4 March 2021, with a turn every four seconds and then a stop."""
    for second in range(60):
        leg = second // 4 % 3
        motion = f"20.0,{COURSES_DEG[leg]}.0" if leg < 2 else "0.1,200.0"
        yield sentence(f"GPGGA,1200{second:02}.00,4830.000,N,01115.000,E,1,08,0.9,500.0,M,47.0,M,,")
        yield sentence(f"GPRMC,1200{second:02}.00,A,4830.000,N,01115.000,E,{motion},040321,,,A")


@pytest.fixture
def gpsd(program):
    if not shutil.which("gpsfake"):
        pytest.skip("needs gpsd and gpsfake")
    if "no libgps" in program.call("run", "--set", "input.gpsd=:").stderr:
        pytest.skip("built without libgps")
    port, log = free_endpoint().rpartition(":")[2], program.folder / "drive.nmea"
    log.write_text("".join(drive()), newline="")
    fake = subprocess.Popen(["gpsfake", "-q", "-c", "0.07", "-P", port, log], start_new_session=True,
                            stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    yield f"127.0.0.1:{port}"
    os.killpg(fake.pid, signal.SIGTERM)
    fake.wait(30)


@pytest.mark.parametrize("end", ["capture", "input"])
def test_a_moving_array_takes_its_place_time_and_heading(program, gpsd, end):
    stream = Stream(program, [{"plugin": "joint", "every": 8}])
    run = program.start("watch", "-c", stream.path, "--set", f"{end}.gpsd={gpsd}",
                        "--set", "array.follow_course=true", "--set", "array.heading_deg=90")
    at = 0
    for course_deg in COURSES_DEG:
        wanted_deg = (20 + 90 + course_deg) % 360  # the path, the mounting and the course
        at = run.wait_line(lambda line: line.get("bearing_deg") == pytest.approx(wanted_deg, abs=2), "a bearing", at)
    moving = run.lines()[at]
    assert (moving["latitude_deg"], moving["longitude_deg"]) == pytest.approx((48.5, 11.25))
    assert moving["utc"].startswith("2021-03-04T12:0") and moving["source"] == "sim"
    stopped = run.lines()[run.wait_line(lambda line: line.get("doa_deg") and not line["bearing_deg"], "a stop", at)]
    assert stopped["latitude_deg"] == pytest.approx(48.5)
    assert run.stop() == 0
    frames = [line["frame"] for line in results(run.lines(), "joint")]
    assert frames == sorted(set(frames))  # a turn starts nothing afresh


def test_without_an_answer_there_is_a_warning_and_no_place(program):
    stream = Stream(program, [{"plugin": "sparse", "every": 16}])
    wrong = program.call("watch", "-c", stream.path, "--set", "capture.gpsd=127.0.0.1:70000")
    if "no libgps" in wrong.stderr:
        pytest.skip("built without libgps")
    assert wrong.returncode == 2 and "write HOST or HOST:PORT" in wrong.stderr
    run = program.start("watch", "-c", stream.path, "--set", f"capture.gpsd={free_endpoint()[6:]}")
    at = run.wait_line(lambda line: "does not answer" in line.get("message", ""), "the warning")
    assert run.lines()[run.wait_line(lambda line: "estimator" in line, "a result", at)]["latitude_deg"] is None


def test_record_says_that_it_stores_no_place(program):
    done = program.ok("record", "here", "--seconds", 0.01,
                      "--set", "capture.source=sim", "--set", "capture.gpsd=127.0.0.1")
    assert "position is not recorded" in done.stderr
