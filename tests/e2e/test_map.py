"""map on the simulator's samples, which have interference between subcarriers and between symbols."""
import csv

from driver import SOURCE


def test_a_learnt_profile_is_within_3_db_of_the_bound_on_fast_etu(program):
    estimators = ("[{plugin: map, name: found, delay_profile: learnt}, {plugin: map, name: told, "
                  "delay_profile: learnt, doppler_shape: jakes, doppler_window_hz: [-300, 300]}]")
    program.ok("sweep", "-c", SOURCE / "configs/sweeps/estimators.yaml", "--set", f"estimators={estimators}",
               "--set", "capture.source.profile=etu", "--set", "capture.source.doppler_hz=300",
               "--vary", "snr_db=30", "--trials", 1, "--frames", 20, "--warm-up", 20)
    with open(program.folder / "sweep.csv", encoding="utf-8") as file:
        nmse_db = {row["name"]: float(row["value"]) for row in csv.DictReader(file) if row["metric"] == "nmse_db"}
    assert nmse_db["found"] < nmse_db["LMMSE bound (one frame)"] + 3
    # A flat spectrum of the right RMS width costs 0.2 dB against Jakes's. One that is 15% too wide costs 1 dB.
    assert nmse_db["found"] < nmse_db["told"] + 0.6
