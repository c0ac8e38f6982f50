"""The program `bayes21`, in a process that is its own."""

import gc
import os

from bayes21.cli import main

# New objects between two searches for garbage. Python's 700 has it search the libraries' modules
# and a report's figures again and again, which takes over a tenth of a whole fit.
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
# An idle BLAS thread spins for 2 to this power of cycles. The usual 28 keeps every core busy for a
# whole fit, whose products are too small to share.
_SPIN_OF_IDLE_THREADS = "20"


def run() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _SPIN_OF_IDLE_THREADS)
    try:
        main(prog_name="bayes21")
    finally:
        gc.freeze()  # spares the last searches, of all that the process is about to drop


if __name__ == "__main__":
    run()
