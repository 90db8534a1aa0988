"""What JMeter's thread names tell. Thread 7 of a plan's second group is "[injector-]Name 2-7"."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing, plural
from pmqn.core.types import Array
from pmqn.readers.cells import labels
from pmqn.readers.cells.column import Column
from pmqn.readers.options import Reading
from pmqn.readers.timelines.clients import successive

_THREAD = re.compile(r"(.+)-\d+\.?", re.DOTALL)
_ADDRESS = re.compile(r"(?:(?:[\w.-]+|\[[\w:.%]+\]):\d{2,5}|\d{1,3}(?:\.\d{1,3}){3})-(?=.)")
# By the mark that follows it. "Browse-Users" and "browse_users" have no host.
_HOST = {"-": re.compile(r"(?=.*[\d.])[\w.-]+|[a-z-]+"), "_": re.compile(r"(?=.*[\d.])[\w.-]+")}
# The default names, in each language that JMeter translates them into.
_FIXTURE = re.compile(
    r"(set ?up|tear ?down) ?(Thread ?Group|线程组|쓰레드 그룹)"
    r"|Groupe d'unités de (début|fin)\b|(Montar|Tirar abajo) grupo de Hilos",
    re.IGNORECASE,
)
_LONGEST_HOST = 255
_FEW_REQUESTS = 5  # for each thread of a group that prepares a test or clears up after it


def thread_groups(names: Column, reading: Reading) -> labels.Labels:
    """Each row's thread group, which is the same on every injector."""
    groups = [match[1] if (match := _THREAD.fullmatch(text)) else labels.ONE_CLASS for text in names.texts]
    injectors = _injector_prefixes(set(groups))
    groups = [group.removeprefix(injectors.get(group, "")) for group in groups]
    if len(set(groups)) > labels.MAX_NAMES:
        raise InputError(
            f"There are more than {labels.MAX_NAMES:,} thread groups. Pool them with --columns class=."
        )
    if hosts := sorted({prefix[:-1] for prefix in injectors.values()}):
        reading.note(
            f"Added up the threads of {plural(len(hosts), 'injector')}, and left their addresses out of the "
            f"names of the thread groups: {listing(hosts, 3)}."
        )
    return labels.label(groups, names.codes, "class", reading)


def _injector_prefixes(groups: Iterable[str]) -> dict[str, str]:
    """An injector is named as the controller's list of remote hosts names it, with or without a port.

    Plans for old versions, which add no such prefix, start a group's name with "${__machineName}_".
    """
    prefixes = {}
    alike = defaultdict(list)
    for group in groups:
        if match := _ADDRESS.match(group):
            prefixes[group] = match[0]
        elif re.search("[-_]", group) and re.search(r" \d+$", group):
            alike[re.split("[-_]", group)[-1]].append(group)
    # No two groups of one plan have the same number, so what differs before the same name is a host.
    for names in alike.values():
        for mark in re.finditer("[-_]", names[0][:_LONGEST_HOST] if len(names) > 1 else ""):
            ending = names[0][mark.start() :]
            hosts = [name.removesuffix(ending) for name in names]
            if all(map(_HOST[mark[0]].fullmatch, hosts)):
                prefixes |= {name: host + mark[0] for name, host in zip(names, hosts, strict=True)}
                break
    return prefixes


def fixture_groups(groups: labels.Labels, threads: Array, start: Array, end: Array) -> Array:
    """(groups,) which are setUp or tearDown groups, which run before and after the test itself."""
    n_groups = len(groups.names)
    n_requests = np.bincount(groups.codes, minlength=n_groups)
    found = np.array([bool(_FIXTURE.match(name)) for name in groups.names])
    if n_requests[~found].sum() < n_requests.sum() / 10:
        found[n_requests.argmax()] = False  # the load itself was put into such a group
    if n_groups == 1:
        return found
    # A renamed one is known by its few requests, all before or after those of the test.
    n_threads = np.bincount(groups.codes[np.unique(threads, return_index=True)[1]], minlength=n_groups)
    is_brief = (n_requests <= _FEW_REQUESTS * np.maximum(n_threads, 4)) & (n_requests < n_requests.sum() / 10)
    in_test = ~(found | is_brief)[groups.codes]
    if in_test.any():
        is_during = (end > start[in_test].min()) & (start < end[in_test].max())
        found |= is_brief & (np.bincount(groups.codes, is_during, n_groups) == 0)
    return found & (n_requests > 0)


def clashing_rows(start: Array, end: Array, threads: Array) -> tuple[Array, Array]:
    """Pairs of requests that one thread cannot both have made. A few are put down to the clock."""
    before, after = successive(threads, start, end)
    clashes = np.minimum(end[before], end[after]) - start[after] > 0.005
    clashes &= clashes.sum() > max(4, len(start) / 500)
    return before[clashes], after[clashes]
