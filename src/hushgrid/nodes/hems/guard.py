"""The home's side of the neighbourhood guard."""

from hushgrid.model.guard.booking import Booking
from hushgrid.nodes.hems.job import Job
from hushgrid.nodes.reaction import HeldPlan, begin_booked, own_plan, place_of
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


def begin_by_plan(job: Job, booking: Booking, coin_key: bytes) -> None:
    """Begin a booked job's next slot."""
    slot = job.next_slot
    if job.plan is None:
        job.plan = own_plan(booking, slot, place_of(job.fleet, slot), coin_key, job.id)
    begin_booked(job.fleet, slot, booking, job.plan)
