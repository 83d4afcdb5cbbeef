"""Who may listen to a capture, and who may tune it."""
import ctypes
import ctypes.util
import json
import shutil
import subprocess
import sys

import pytest
import zmq

from driver import BUILD, events, free_endpoint
from links import RETUNED, final_status, hosted, linked, receive_samples, wait_event, wait_result, wait_said
from links import sockets_fixture  # noqa: F401

TEST_DRIVER = BUILD / "tests/unit/soapy/soapy_test_driver.so"
LIST_MODULES = """import ctypes, sys
count = ctypes.c_size_t()
ctypes.CDLL(sys.argv[1]).SoapySDR_listModules(ctypes.byref(count))
print(count.value)"""


@pytest.fixture
def radio(program):
    """A source on the test driver, which is then the only module that SoapySDR can find."""
    if not TEST_DRIVER.exists():
        pytest.skip("built without SoapySDR")
    modules = program.folder / "modules"
    modules.mkdir()
    shutil.copy(TEST_DRIVER, modules)
    program.env |= {"SOAPY_SDR_ROOT": str(program.folder / "nothing"), "SOAPY_SDR_PLUGIN_PATH": str(modules)}
    assert subprocess.check_output([sys.executable, "-c", LIST_MODULES, ctypes.util.find_library("SoapySDR")],
                                   env=program.env) == b"1\n"
    return {"plugin": "soapy", "device": f"driver=fadetest,log={program.folder}/radio.log", "channels": 2,
            "sample_rate_hz": 1e6, "carrier_hz": 100e6, "gain_db": 10}


def secured(program, source=None):
    for name in "radio", "desk", "stranger":
        program.ok("keygen", name)
    control = free_endpoint()
    return linked(source, {"secret_key_file": "radio.key", "allowed_clients": ["desk.pub"], "control_bind": control},
                  {"server_key": "radio.pub", "secret_key_file": "desk.key", "control": control})


def test_keygen_keeps_the_secret_and_overwrites_nothing_unasked(program):
    public, secret = program.ok("keygen", "a").stdout.strip(), program.folder / "a.key"
    before = secret.read_text()
    assert secret.stat().st_mode & 0o077 == 0
    assert zmq.curve_public(before.split()[1].encode()).decode() == public
    assert public == (program.folder / "a.pub").read_text().split()[1]
    assert program.call("keygen", "a").returncode == 2 and secret.read_text() == before
    program.ok("keygen", "a", "--force")
    assert secret.read_text() != before


def test_only_a_listed_host_gets_anything(program, sockets):
    settings = secured(program)
    config, endpoint = program.config(settings), settings["input"]["connect"]
    capture = program.start("capture", "-c", config)
    unlisted = program.start("run", "-c", config, "--set", "input.secret_key_file=stranger.key")
    misled = program.start("run", "-c", config, "--set", "input.server_key=stranger.pub")
    keyless = program.start("run", "-c", program.config(hosted(endpoint), "plain.yaml"))
    listed, bare = program.start("run", "-c", config), sockets.subscriber(endpoint)
    wait_result(listed)
    wait_said(capture, (program.folder / "stranger.pub").read_text().split()[1])
    for host, advice in (unlisted, "allowed_clients"), (misled, "check the keys"), (keyless, "check the keys"):
        assert advice in host.lines()[wait_event(host, "link")]["message"]
        status = final_status(host)
        assert (status["samples"], status["malformed"], host.popen.returncode) == (0, 0, 3)
        assert not events(host.lines(), "truth")
    assert not bare.poll(0)
    assert "open to the network" not in capture.err.read_text()
    done = program.call("tune", "-c", config, "--gain", 3)
    assert done.returncode != 0 and "cannot be tuned" in done.stderr


@pytest.mark.parametrize("command, setting, complaint", [
    ("capture", "capture.secret_key_file=radio.pub", "not a .key file"),
    ("capture", "capture.allowed_clients=[absent.pub]", "absent.pub"),
    ("run", "input.server_key=desk.key", "not a .pub file"),
])
def test_a_wrong_key_file_stops_the_start(program, command, setting, complaint):
    done = program.call(command, "-c", program.config(secured(program)), "--set", setting, "--seconds", 0.01)
    assert done.returncode == 2 and complaint in done.stderr


def test_keys_are_not_silently_ignored_by_other_protocols(program):
    settings = secured(program)
    settings["input"] |= {"protocol": "gnuradio", "sample_rate_hz": 1e5}
    done = program.call("run", "-c", program.config(settings), "--seconds", 0.01)
    assert done.returncode == 2 and "server_key" in done.stderr


def test_a_radio_streams_and_is_retuned(program, sockets, radio):
    control = free_endpoint()
    settings = linked(radio, {"control_bind": control, "queue_bytes": 2e6}, {"control": control})
    config = program.config(settings)
    program.start("capture", "-c", config)
    host = sockets.subscriber(settings["input"]["connect"], rcvhwm=2)
    before, values = receive_samples(host)
    assert (before.sample_type, before.full_scale, before.carrier_hz) == (2, 2048, 100e6)
    assert list(values[0]) == [before.index % 101 + 8j, before.index % 101 + 9j]

    program.ok("tune", "-c", config, "--carrier", "300M", "--gain", 20)
    while (message := receive_samples(host))[0].carrier_hz != 300e6:
        assert not message[0].flags & RETUNED or message[0].index == 0
    assert message[0].tuning_id != before.tuning_id and (message[1].imag == [24, 25]).all()
    assert "gain1=20;" in (program.folder / "radio.log").read_text()
    done = program.call("tune", "-c", config, "--carrier", "5G")
    assert done.returncode == 1 and "refused" in done.stderr


def test_control_takes_nothing_but_carrier_and_gain(program, sockets, radio):
    control = free_endpoint()
    program.start("capture", "-c", program.config(linked(radio, {"control_bind": control})))
    client = sockets.make(zmq.REQ)
    client.connect(control)
    for request in [{"key": "plugin", "value": 1}, {"key": "path", "value": "x"}, {"key": "gain_db", "value": "1"},
                    {"key": "gain_db", "value": 1e9}, {"key": "carrier_hz"}, [], b"", b"\xff{"]:
        client.send(request if isinstance(request, bytes) else json.dumps(request).encode())
        assert client.recv_json()["ok"] is False
    client.send_json({"key": "gain_db", "value": 7})
    assert client.recv_json()["ok"] is True


def test_only_a_listed_host_may_tune(program, sockets, radio):
    settings = secured(program, radio)
    config = program.config(settings)
    capture = program.start("capture", "-c", config)
    keyless = sockets.make(zmq.REQ)
    keyless.connect(settings["input"]["control"])
    keyless.send_json({"key": "gain_db", "value": 31})
    unlisted = program.start("tune", "-c", config, "--gain", 32, "--set", "input.secret_key_file=stranger.key")
    wait_said(capture, "not in allowed_clients")
    program.ok("tune", "-c", config, "--gain", 33)
    assert unlisted.popen.poll() != 0
    log = (program.folder / "radio.log").read_text()
    assert "gain0=33" in log and "=31" not in log and "=32" not in log


def test_without_control_bind_a_capture_listens_on_one_port_only(program):
    settings = linked()
    config = program.config(settings)
    capture = program.start("capture", "-c", config)
    wait_said(capture, "is on")
    proc = program.folder / f"/proc/{capture.popen.pid}"
    own = {str(fd.readlink()) for fd in (proc / "fd").iterdir()}
    rows = [row.split() for row in (proc / "net/tcp").read_text().splitlines()[1:]]
    port = int(settings["capture"]["bind"].rsplit(":")[-1])
    assert [row[1] for row in rows if f"socket:[{row[9]}]" in own and row[3] == "0A"] == [f"0100007F:{port:04X}"]
    done = program.call("tune", "-c", config, "--gain", 3)
    assert done.returncode == 2 and "control_bind" in done.stderr
