"""pmqn beside LINE and the hardware. Run with ``python -m benchmarks.speed``."""
