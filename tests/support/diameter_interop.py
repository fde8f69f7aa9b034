"""Software that we did not write: freeDiameter as a relay, and tshark as a decoder."""

import subprocess
from xml.etree import ElementTree

from loadtest.servers import Process, find_program
from support.diameter_stack import RELAY


def _run(program, *arguments, text=None):
    command = [find_program(program), *map(str, arguments)]
    return subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout


def make_certificate(folder, name):
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    options = ["-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
    options += [
        "-addext",
        f"subjectAltName=DNS:{name},IP:127.0.0.1",
        "-out",
        certificate,
        "-keyout",
        key,
    ]
    _run("openssl", "req", *options)
    return certificate, key


class FreeDiameter(Process):
    """A relay that connects to each peer's loopback port.

    It listens nowhere, because it ignores a loopback `ListenOn` and would take every interface.
    """

    def __init__(self, folder, ports_by_host):
        super().__init__(folder)
        certificate, key = make_certificate(folder, RELAY)  # it wants one even without TLS
        lines = [
            f'Identity = "{RELAY}"; Realm = "example.org";',
            "Port = 0; SecPort = 0; No_SCTP; No_IPv6;",
            f'TLS_Cred = "{certificate}", "{key}"; TLS_CA = "{certificate}";',
            *(f'LoadExtension = "dict_{name}.fdx";' for name in ("nasreq", "dcca", "dcca_3gpp")),
            *(
                f'ConnectPeer = "{host}" {{ ConnectTo = "127.0.0.1"; Port = {port}; No_TLS; }};'
                for host, port in ports_by_host.items()
            ),
        ]
        (folder / "relay.conf").write_text("\n".join(lines) + "\n")
        self.command = [find_program("freeDiameterd"), "-c", str(folder / "relay.conf")]

    def is_ready(self):
        return "daemon initialized" in self.log


def dissect(transcript, folder):
    """Puts the bytes that passed into a capture file. Gives tshark's fields for each packet."""
    dump = "".join(f"{'I' if sent else 'O'} 0000 {data.hex(' ')}\n" for sent, data in transcript)
    capture = folder / "diameter.pcapng"
    _run(
        "text2pcap", "-D", "-4", "127.0.0.1,127.0.0.1", "-T", "40000,3868", "-", capture, text=dump
    )
    packets = []
    for packet in ElementTree.fromstring(_run("tshark", "-n", "-r", capture, "-T", "pdml")):
        fields = {}
        for field in packet.iter():
            fields.setdefault(field.get("name", ""), []).append(field.get("show"))
        packets.append(fields)
    return packets
