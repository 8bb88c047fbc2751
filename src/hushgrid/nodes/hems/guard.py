"""The home's side of the neighbourhood guard."""

from hushgrid.nodes.hems.job import Job
from hushgrid.nodes.reaction import HeldPlan
from hushgrid.nodes.state import Table
from hushgrid.protocol.guard import Bookings


def take_bookings(jobs: Table[int, Job], bookings: Bookings) -> bool:
    """Give each plan to its request. Returns whether any was taken.

    Only a plan for the slot that the request begins next counts, and only the first such. A late
    or repeated packet therefore changes nothing, and the collector can replay what was held.
    """
    taken = False
    for plan in bookings.plans:
        for key, job in jobs.items():
            is_next = job.next_slot == bookings.slot and not (
                job.plan and job.plan.slot >= bookings.slot
            )
            if job.booking and job.id == plan.id and is_next:
                job.plan, taken = HeldPlan(bookings.slot, plan.steps), True
                jobs.touch(key)
    return taken
