"""The link between two network namespaces of the test's own, with loss and a partition."""
import shutil
import subprocess

import pytest

from driver import events
from links import (RATE, SIM, final_status, finish, hosted, linked, wait_event, wait_result, wait_said)

RADIO = "192.0.2.1"


class Machine:
    """A network namespace, which lasts as long as the process that holds it."""

    def __init__(self, command):
        self.holder = subprocess.Popen([*command, "sh", "-c", "echo; exec cat"], stdin=subprocess.PIPE,
                                       stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        self.ready = bool(self.holder.stdout.readline())
        self.prefix = ["nsenter", "-t", str(self.holder.pid), "-U", "-n", "--preserve-credentials"]

    def run(self, script):
        return subprocess.run([*self.prefix, "sh", "-ec", script], check=True, capture_output=True, text=True).stdout

    def drop(self, rule):
        self.run("nft flush chain ip link in" + (f"; nft add rule ip link in {rule} counter drop" if rule else ""))


@pytest.fixture
def machines():
    if missing := [tool for tool in ("unshare", "nsenter", "ip", "nft") if not shutil.which(tool)]:
        pytest.skip(f"needs {', '.join(missing)}")
    made = [Machine(["unshare", "-r", "-n"])]
    try:
        if made[0].ready:
            made.append(Machine([*made[0].prefix, "unshare", "-n"]))
        if not made[-1].ready:
            pytest.skip("this machine does not allow network namespaces")
        try:
            made[0].run(f"ip link add name wire type veth peer name wire netns {made[1].holder.pid}")
            for number, machine in enumerate(made, 1):
                machine.run(f"ip addr add 192.0.2.{number}/24 dev wire; ip link set wire up; ip link set lo up;"
                            "nft add table ip link;"
                            "nft add chain ip link in '{ type filter hook input priority 0; }'")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"this machine does not allow veth or nftables: {error.stderr}")
        yield made
    finally:
        for machine in made:
            machine.holder.communicate()


def test_packet_loss_and_a_partition_leave_no_sample_uncounted(program, machines):
    radio, desk = machines
    endpoint = f"tcp://{RADIO}:5600"
    config = program.config(linked({**SIM, "duration_s": 7.5}, {"bind": endpoint}, {"connect": endpoint}))
    capture = program.start("capture", "-c", config, prefix=radio.prefix)
    host = program.start("run", "-c", config, prefix=desk.prefix)
    wait_result(host)
    desk.drop("numgen inc mod 20 == 0")
    at = wait_result(host, len(host.lines()) + 40)
    assert "packets 0 " not in desk.run("nft list ruleset")

    for machine in machines:
        machine.drop("iifname wire")
    at = wait_event(host, "stale", at)
    # Until the host has given the connection up, and is trying another.
    radio.run("nft insert rule ip link in 'tcp flags == syn' counter")
    host.wait_line(lambda _: "syn counter packets 0 " not in radio.run("nft list ruleset"), "a new attempt",
                   len(host.lines()))
    for machine in machines:
        machine.drop(None)
    wait_result(host, wait_event(host, "resumed", at))
    wait_event(host, "end")
    status = final_status(host)
    assert status["lost_samples"] > 0 and status["malformed"] == 0
    assert status["samples"] + status["lost_samples"] == 7.5 * RATE
    finish(capture)


def test_binding_beyond_loopback_warns_unless_curve_is_on(program, machines):
    radio, desk = machines
    wide = {"bind": "tcp://*:5600", "control_bind": f"tcp://{RADIO}:5601"}
    capture = program.start("capture", "-c", program.config(linked(capture=wide)), prefix=radio.prefix)
    wait_said(capture, "is on")
    assert capture.err.read_text().count("open to the network") == 2
    capture.stop()

    program.ok("keygen", "radio")
    program.ok("keygen", "desk")
    config = program.config(linked(
        capture={**wide, "secret_key_file": "radio.key", "allowed_clients": ["desk.pub"]},
        host={"connect": f"tcp://{RADIO}:5600", "server_key": "radio.pub", "secret_key_file": "desk.key"},
        output={"publish": "tcp://*:5602"}))
    capture = program.start("capture", "-c", config, prefix=radio.prefix)
    host = program.start("run", "-c", config, prefix=desk.prefix)
    wait_result(host)
    assert "open to the network" not in capture.err.read_text()
    assert "5602 is open to the network" in host.err.read_text()


def test_by_default_a_capture_is_reached_from_its_own_machine_only(program, machines):
    radio, desk = machines
    settings = linked()
    del settings["capture"]["bind"], settings["input"]
    config = program.config(settings)
    program.start("capture", "-c", config, prefix=radio.prefix)
    wait_result(program.start("run", "-c", config, prefix=radio.prefix))
    far = program.start("run", "-c", program.config(hosted(f"tcp://{RADIO}:5555"), "far.yaml"), "--seconds", 0.5,
                        prefix=desk.prefix)
    assert far.popen.wait(30) == 3 and events(far.lines(), "status")[-1]["samples"] == 0
