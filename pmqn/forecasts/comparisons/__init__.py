"""Whether a system got slower between two tests."""
