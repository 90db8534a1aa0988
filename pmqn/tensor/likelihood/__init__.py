"""The likelihood of snapshots in a model of the user's own."""
