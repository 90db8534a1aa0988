"""Draw each class's predicted response time beside the demo's two runs.

Usage: python database_plot.py [picture.png]
"""

import sys

import matplotlib.pyplot as plt

import pmqn

runs = {"fitted run": pmqn.demo_measurements(), "second run": pmqn.demo_measurements(doubled=True)}
fit = pmqn.fit_map(pmqn.demo_states(), think_time=runs["fitted run"]["think_time"])

# Ten clients are 5 + 3 + 2, so these loads keep the mix of classes exactly.
loads = [10, 20, 30, 40, 50]
predicted = pmqn.sweep(fit, loads).response_time
lower, upper = predicted.interval(0.95)

_, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
for column, (name, ax) in enumerate(zip(fit.classes, axes, strict=True)):
    ax.plot(loads, 1000 * predicted.estimate[:, column], color="#0072B2", label="predicted")
    band = 1000 * lower[:, column], 1000 * upper[:, column]
    ax.fill_between(loads, *band, color="#0072B2", alpha=0.2, linewidth=0, label="95% interval")
    for (label, run), face in zip(runs.items(), ["white", "black"], strict=True):
        seconds = run["population"][name] / run["throughput"][name] - run["think_time"][name]  # Little's law
        clients = sum(run["population"].values())
        ax.plot(clients, 1000 * seconds, "o", color="black", markerfacecolor=face, label=label)
    ax.set(title=name, xlabel="Clients of all classes", ylim=(0, None))
    ax.spines[["top", "right"]].set_visible(False)
axes[0].set_ylabel("Mean response time (ms)")
axes[0].legend(frameon=False)
plt.savefig(sys.argv[1] if len(sys.argv) > 1 else "database.png", dpi=110)
