"""Forecasts from load tests of real systems, against what they went on to measure."""
