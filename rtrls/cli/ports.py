"""`rtrls ports`: the serial ports, and what each is."""

from rtrls.cli.commands import PortsFlags
from rtrls.cli.printing import print_json
from rtrls.runtime.links.listing import find_ports
from rtrls.text import printable


def ports(flags: PortsFlags) -> int:
    found = find_ports()
    if flags.printing.json:
        print_json({"ports": found})
        return 0
    for port in found:
        timer = port["latency_timer_ms"] and f"latency timer {port['latency_timer_ms']} ms"
        facts = (port["kind"], port["description"], port["usb_id"], port["serial_number"], timer)
        print(printable(f"{port['device']}  {'; '.join(filter(None, facts))}"))
    if not any(port["usb_id"] for port in found):
        print("No USB serial port was found; check the cable, or try `python -m firmware_sim`.")
    return 0
