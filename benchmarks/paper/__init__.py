"""The experiments of Casale (2017). Run them with ``python -m benchmarks.paper``."""
