"""The demo's scenes with several transmitters, from the simulator to each one's bearing."""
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
