"""Estimate service demands from snapshots, then predict a higher load. Copy this and change the data."""

import pmqn

# Your own file goes here: pmqn.read_states("states.csv"), with the columns time, station, class and count.
states = pmqn.demo_states()

# Each class needs one known quantity: think_time, total_demand or throughput. Results are in its unit.
# A station has one server unless you say otherwise, as in servers={"cpu": 4}.
fit = pmqn.fit_map(states, think_time={"browse": 0.4, "checkout": 0.3, "search": 0.8})

print(fit)  # The numbers are in fit.demands, (stations, classes), and fit.interval(0.95).
print()
print(pmqn.predict(fit, population={"browse": 20, "checkout": 12, "search": 8}))
