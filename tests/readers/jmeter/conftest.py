import pytest

from pmqn import read_states
from pmqn.readers.formats.jmeter import parse_jmeter
from pmqn.readers.options import Reading
from pmqn.readers.sources import opened


@pytest.fixture
def requests_of():
    """The number of requests of each class and their total ms, before any time is trimmed."""

    def requests_of(source, **options):
        reading = Reading(**read_states.__kwdefaults__ | options)
        with opened(source, reading, "test") as table:
            visits = parse_jmeter(table, reading).visits
        times = (visits.end - visits.start) * 1000
        by_class = {name: times[visits.classes.codes == i] for i, name in enumerate(visits.classes.names)}
        return {name: (len(own), own.sum()) for name, own in by_class.items()}

    return requests_of
