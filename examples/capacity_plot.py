"""Draw the demo's capacity curve beside two measured loads. Usage: python capacity_plot.py [picture.png]"""

import sys

import matplotlib.pyplot as plt

import pmqn

runs = [pmqn.demo_measurements(), pmqn.demo_measurements(doubled=True)]
measured = {sum(run["population"].values()): sum(run["throughput"].values()) for run in runs}

fit = pmqn.fit_map(pmqn.demo_states(), think_time=runs[0]["think_time"])
ax = pmqn.plot.throughput(fit, measured=measured, unit="s")
ax.set(xlabel="PostgreSQL clients", ylabel="Transactions per second")
for (clients, rate), note in zip(measured.items(), ["the run that was fitted", "a second run"], strict=True):
    ax.annotate(note, (clients, rate), xytext=(8, -14), textcoords="offset points")
plt.savefig(sys.argv[1] if len(sys.argv) > 1 else "capacity.png", dpi=130)
