"""Fitting snapshots where the number of servers at some stations is unknown."""
