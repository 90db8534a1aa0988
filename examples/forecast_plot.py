"""Forecast the demo load test's last two steps from its first six, and draw both.

Usage: python forecast_plot.py [picture.png]
"""

import sys

import matplotlib.pyplot as plt

import pmqn

fit = pmqn.fit_map(pmqn.demo_load_test(end=270))
forecast = pmqn.sweep(fit, range(10, 201, 5), percentile=95)
whole = pmqn.demo_load_test()

_, axes = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
pmqn.plot.throughput(forecast, ax=axes[0])
pmqn.plot.response_time(forecast, percentile=95, ax=axes[1])
for ax, measured in zip(axes, [whole.throughput, whole.percentiles[95]], strict=True):
    ax.plot(whole.users[6:, 0], measured[6:, 0], "D", color="#D55E00", label="Measured later, not fitted")
axes[0].legend(frameon=False, loc="lower right")
axes[1].get_legend().remove()
plt.savefig(sys.argv[1] if len(sys.argv) > 1 else "forecast.png", dpi=110)
