"""Running asyncio tasks so that none is left behind."""

import asyncio
from collections.abc import Coroutine, Sequence
from typing import Any

GOODBYE_S = 3.0


async def run_together(*chores: Coroutine[Any, Any, object], race: bool = False) -> None:
    """Run chores until all have ended or, in a race, the first. None outlives the call.

    Unlike a task group, it raises a chore's error as it is.
    """
    tasks = [asyncio.create_task(each) for each in chores]
    try:
        until = asyncio.FIRST_COMPLETED if race else asyncio.FIRST_EXCEPTION
        done, _ = await asyncio.wait(tasks, return_when=until)
        for task in done:
            task.result()
    finally:
        await cancel_all(tasks)


async def cancel_all(tasks: Sequence[asyncio.Task[Any]]) -> None:
    """Cancel tasks and wait for them, again if need be: aiomqtt can swallow a cancellation."""
    pending = set(tasks)
    while pending:
        for task in pending:
            task.cancel()
        done, pending = await asyncio.wait(pending, timeout=GOODBYE_S)
        for task in done:
            # Looked at, so that asyncio does not report it as lost.
            _ = task.cancelled() or task.exception()
