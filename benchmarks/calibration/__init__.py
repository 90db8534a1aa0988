"""Do the intervals hold? Run with ``python -m benchmarks.calibration``."""
