"""Locust's users for the ledger. Each request also goes to requests.csv, from which levels.csv is made."""

import os
import time
from pathlib import Path

from locust import FastHttpUser, LoadTestShape, between, events, task

STEPS = [int(users) for users in os.environ["STEPS"].split(",")]
SECONDS = int(os.environ["STEP_SECONDS"])
rows: list[str] = []


class Payer(FastHttpUser):
    host = f"http://127.0.0.1:{os.environ['PORT']}"
    wait_time = between(0.2, 1.4)

    @task
    def pay(self) -> None:
        self.client.post("/pay")


class Steps(LoadTestShape):
    def tick(self) -> tuple[int, float] | None:
        step = int(self.get_run_time() // SECONDS)
        return (STEPS[step], 25) if step < len(STEPS) else None


@events.test_start.add_listener
def announce(**_: object) -> None:
    print(f"began at {time.time():.3f}", flush=True)


@events.request.add_listener
def keep(response_time: float, exception: Exception | None, **_: object) -> None:
    rows.append(f"{time.time()},{response_time / 1e3},{exception is None}\n")


@events.quitting.add_listener
def save(**_: object) -> None:
    Path("requests.csv").write_text("".join(rows))
