import os

from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


# What is too long for every run. `make soak` also runs the tests marked `soak` at full size.
collect_ignore = [] if os.environ.get("HUSHGRID_SOAK") else ["soak"]
