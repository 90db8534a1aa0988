"""Plots of data, fits and predictions.

Each function draws on the Matplotlib axes given as ``ax=``, or on a new figure, and returns the axes.
pmqn has no units of its own, so ``unit=`` only names one in the labels. Trace and pair plots are ArviZ's.
"""

from pmqn.report.charts.demands import demands
from pmqn.report.charts.load import response_time, throughput
from pmqn.report.charts.queue_lengths import queue_lengths
from pmqn.report.charts.states import states

__all__ = ["demands", "queue_lengths", "response_time", "states", "throughput"]
