"""Plots of data, fits and forecasts.

Each function draws on the Matplotlib axes given as ``ax=``, or on a new figure, and returns the axes. The
argument ``unit=`` only names the unit of time in the labels, and converts nothing. For the sampler's trace
plots and pair plots, use ArviZ.
"""

from pmqn.report.charts.demands import demands
from pmqn.report.charts.load import response_time, throughput
from pmqn.report.charts.queue_lengths import queue_lengths
from pmqn.report.charts.states import states

__all__ = ["demands", "queue_lengths", "response_time", "states", "throughput"]
