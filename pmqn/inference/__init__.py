"""From snapshots to an estimate, a posterior, checks and predictions."""
