"""The likelihood of observed states, and calibration against it, in NumPy alone."""
