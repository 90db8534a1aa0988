"""The functions of `pmqn.plot`, one kind of picture a file."""
