"""Runs in ACN-Sim's own environment: sessions on standard input, its time on standard output."""

import datetime as dt
import json
import sys
import time

from acnportal import acnsim, algorithms

VOLTAGE = 240


def main() -> None:
    problem = json.load(sys.stdin)
    stations = [f"s{index}" for index in range(len(problem["sessions"]))]
    started = time.perf_counter()
    network = acnsim.ChargingNetwork()
    events = acnsim.EventQueue()
    for station, session in zip(stations, problem["sessions"], strict=True):
        arrival, departure, energy_kwh, power_kw = session
        network.register_evse(acnsim.EVSE(station, max_rate=power_kw * 1000 / VOLTAGE), VOLTAGE, 0)
        battery = acnsim.Battery(energy_kwh, 0, power_kw)
        car = acnsim.EV(arrival, departure, energy_kwh, station, station, battery)
        events.add_event(acnsim.PluginEvent(arrival, car))
    network.add_constraint(acnsim.Current(stations), problem["cap_kw"] * 1000 / VOLTAGE, "fleet")
    scheduler = algorithms.SortedSchedulingAlgo(algorithms.earliest_deadline_first)
    start = dt.datetime(2013, 10, 22)
    simulator = acnsim.Simulator(
        network, scheduler, events, start, period=problem["period_min"], verbose=False
    )
    simulator.run()
    seconds = time.perf_counter() - started
    delivered_share = acnsim.proportion_of_energy_delivered(simulator)
    json.dump({"seconds": seconds, "delivered_share": delivered_share}, sys.stdout)


if __name__ == "__main__":
    main()
