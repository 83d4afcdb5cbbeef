"""Wi-Fi, NR and sounding signals, from the simulator to their figures."""
import numpy as np
import pytest
import yaml

from driver import SOURCE, results


@pytest.mark.parametrize("scene, name", [("room", "02:00:00:00:00:0{number}"), ("beams", "cell 500 beam {index}")])
def test_each_transmitter_has_its_own_level_and_bearing(program, scene, name):
    path = SOURCE / f"configs/demo/{scene}.yaml"
    source = yaml.safe_load(path.read_text())["capture"]["source"]
    program.ok("record", "scene", "-c", path, "--seconds", 0.15)
    lines = program.lines("analyze", "scene.sigmf-meta", "-c", path, "--summary", "--set", "estimators=[joint]")
    found = {line["transmitter"]: line for line in results(lines, "joint")}
    transmitters = [source, *source["other_transmitters"]]
    assert len(found) == len(transmitters)
    for index, transmitter in enumerate(transmitters):
        line = found[name.format(index=index, number=index + 1)]
        low_deg, high_deg = line["doa_interval_deg"]
        assert low_deg < transmitter["doa_deg"] < high_deg < low_deg + 60
        # So short a run is about one draw of the fading.
        assert line["snr_db"] == pytest.approx(source["snr_db"] + transmitter.get("power_db", 0), abs=3)


@pytest.mark.parametrize("reference", ["pn", "zadoff-chu", "chirp"])
def test_a_sounding_signal_repeats_unclipped_and_shows_its_echo(program, reference):
    source = {"plugin": "sim", "sample_rate_hz": 10e6, "sample_type": "ci16", "duration_s": 0.01}
    settings = {"capture": {"source": source}, "waveform": {"type": "sounding", "reference": reference}}
    program.ok("record", "clean", "-c", program.config(settings))
    values = np.fromfile(program.folder / "clean.sigmf-data", np.int16).astype(int)
    period = 2 * 511 * 2  # I and Q, chips, samples of a chip
    assert abs(values[period:] - values[:-period]).max() <= 1
    assert 4000 < abs(values).max() < 16000

    source.update(snr_db=30, paths=[{}, {"delay_s": 2e-6}])
    path = program.config(settings)
    program.ok("record", "echo", "-c", path)
    line = results(program.lines("analyze", "echo.sigmf-meta", "-c", path, "--summary"), "sparse")[-1]
    assert line["rms_delay_spread_s"] == pytest.approx(1e-6, rel=0.03)
