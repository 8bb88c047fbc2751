"""A home with one appliance: a 2 kW load behind a relay, which must run once before a deadline.

    python examples/appliance.py runs/trial/nodes/home0000/node.toml --run-s 20 --within-s 60

Replace `set_relay` to work real hardware. docs/appliances.md describes the interface.
"""

import argparse
import time

from hushgrid.deploy.home import Home, run_home


def set_relay(closed: bool) -> None:
    print("relay on" if closed else "relay off", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Run a home with one appliance.")
    parser.add_argument("config", help="the home's node.toml")
    parser.add_argument("--run-s", type=int, default=3600, help="how long the load must run")
    parser.add_argument("--within-s", type=int, default=8 * 3600, help="by when it must be done")
    options = parser.parse_args()

    async def drive(home: Home) -> None:
        load = home.appliance("load")
        # A request outlives a restart, so there may be one already.
        if not load.status.active:
            deadline_s = int(time.time()) + options.within_s
            job = {"power_w": [2000], "duration_s": [options.run_s], "deadline_s": deadline_s}
            load.request("deferrable", job)
        async for status in load.statuses():
            set_relay(status.power_kw > 0)

    run_home(options.config, drive)


if __name__ == "__main__":
    main()
