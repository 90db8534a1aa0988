"""Models in the format of JMVA, the solver of the Java Modelling Tools."""

import math
import os
import re
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from pmqn.core.errors import InputError, warn
from pmqn.core.files import atomic_write
from pmqn.core.named_networks import NetworkModel, as_network
from pmqn.core.names import check_names
from pmqn.core.numbers import check_population
from pmqn.core.servers import ServerSpec, check_server, speeds_of
from pmqn.core.types import Array, FilePath
from pmqn.core.wording.figures import in_full
from pmqn.readers.containers.decoding import read_bytes, to_utf8
from pmqn.readers.containers.xml import xml_events

MAX_MODEL_BYTES = 256 * 2**20
MAX_SERVICE_TIMES = 10_000_000


def read_jmva(path: FilePath) -> NetworkModel:
    """Read a closed model from a ``.jmva`` file, without its stored results and what-if settings.

    Parameters
    ----------
    path : path
        The file, which may be compressed.

    Returns
    -------
    NetworkModel
        ``demands`` is (stations, classes): service times multiplied by visits, in the file's unit.
        Where a class has a reference station, a cycle is one visit to it, so the visits are first divided
        by that station's. Throughputs are then JMVA's. ``reference_stations`` names those stations.

    Raises
    ------
    InputError
        If the file is not a valid model, or has an open class.

    Examples
    --------
    >>> import math, pmqn
    >>> model = pmqn.NetworkModel([[0.02], [1.0]], [30], [4, math.inf], stations=["cpu", "think"])
    >>> pmqn.write_jmva(model, "model.jmva")
    >>> pmqn.read_jmva("model.jmva").demands
    array([[0.02],
           [1.  ]])
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_jmva needs a path, but got {type(path).__name__}.")
    try:
        data = to_utf8(read_bytes(path, MAX_MODEL_BYTES), None, warn)
        if not data.lstrip().startswith(b"<"):
            raise InputError("The file is not XML, so it is not a JMVA model. Save the model from JMVA.")
        *_, (_, root) = xml_events(data)
        return _read_model(root)
    except InputError as error:
        raise InputError(f"{os.fsdecode(path)}: {error}") from None


def _read_model(root: Element) -> NetworkModel:
    job_classes, stations = root.findall("parameters/classes/*"), root.findall("parameters/stations/*")
    if root.tag != "model" or not job_classes or not stations:
        raise InputError(
            "The XML has no classes and stations under model/parameters. Save the model from JMVA as .jmva."
        )
    for element in job_classes:
        if element.tag != "closedclass":
            raise InputError(
                f"Class {_name(element)!r} is open, so this is an open or mixed model. pmqn solves closed "
                "networks only: give every class a population, or solve the model in JMVA."
            )
    if root.find("blockingRegion") is not None:
        raise InputError("The model has a blocking region, so it has no product form. Remove the region.")
    if len({_number(element.get("priority", "0"), "A priority") for element in job_classes}) > 1:
        raise InputError("The classes have different priorities, which pmqn does not model. Make them equal.")
    classes = check_names([_name(element) for element in job_classes], len(job_classes), "class")
    population = []
    for name, element in zip(classes, job_classes, strict=True):
        what = f"The population of class {name!r}"
        population.append(check_population(_number(element.get("population"), what), what))
    names = check_names([_name(element) for element in stations], len(stations), "station")
    visits = {name: _visits(element, classes) for name, element in zip(names, stations, strict=True)}
    references = _reference_stations(root, visits, classes)
    cycles = {name: visits[references[name]][name] if name in references else 1.0 for name in classes}
    per_cycle = [{name: count / cycles[name] for name, count in row.items()} for row in visits.values()]
    demands, servers = zip(*map(_read_station, stations, per_cycle), strict=True)
    return NetworkModel(demands, population, servers, names, classes, reference_stations=references)


def _visits(station: Element, classes: tuple[str, ...]) -> dict[str, float]:
    where = f"station {_name(station)!r}"
    if station.tag not in ("delaystation", "listation", "ldstation"):
        raise InputError(f"The {where} is a <{station.tag}>. Use a delaystation, listation or ldstation.")
    texts = _by_class(station, "visits", classes, where)
    return {name: _number(texts[name], f"The number of visits of {name!r} to {where}") for name in classes}


def _reference_stations(
    root: Element, visits: dict[str, dict[str, float]], classes: tuple[str, ...]
) -> dict[str, str]:
    """By class, the station at which JMVA counts its cycles. Older files name none."""
    references = {}
    for entry in root.findall("parameters/ReferenceStation/*"):
        name = entry.get("name", "").strip()
        station = entry.get("refStation", "").strip()
        if name not in classes:
            warn(f"The reference station {station!r} was not used: the model has no class {name!r}.")
        elif station in visits and visits[station][name]:
            references[name] = station
        else:
            warn(
                f"Class {name!r} never visits its reference station {station!r}, so its cycle is the visits "
                "as written. To count cycles at a station, choose one that the class visits."
            )
    return references


def _read_station(station: Element, visits_by_class: dict[str, float]) -> tuple[list[float], ServerSpec]:
    where = f"station {_name(station)!r}"
    time_texts = _by_class(station, "servicetimes", tuple(visits_by_class), where)
    demands, profiles = [], []
    for name, visits in visits_by_class.items():
        texts = time_texts[name].strip().rstrip(";").split(";")
        times = [_number(text, f"A service time of {name!r} at {where}") for text in texts]
        demands.append(visits * times[0])
        if visits and any(times):
            if not all(times):
                raise InputError(f"Only some service times of {name!r} at {where} are 0. Make all positive.")
            profiles.append([times[0] / time for time in times])
    depth = max(map(len, profiles), default=1)
    speeds = np.array([np.pad(row, (0, depth - len(row)), mode="edge") for row in profiles or [[1.0]]])
    if not np.allclose(speeds, speeds[0], rtol=1e-5, atol=0):
        raise InputError(
            f"The service times at {where} depend on the load differently for each class, so the model "
            "has no product form. Make them proportional."
        )
    if (speeds[0] != 1).any():
        if station.tag != "ldstation":
            raise InputError(f"The {where} has several service times for a class. Make it an ldstation.")
        return demands, _simplest(speeds[0])
    if station.tag == "delaystation":
        return demands, math.inf
    what = f"The number of servers at {where}"
    count = _number(station.get("servers", "1"), what)
    if not count.is_integer():
        raise InputError(f"{what} is {in_full(count)}, but JMVA has only whole numbers of them.")
    return demands, check_server(count, what)


def _simplest(speeds: Array) -> ServerSpec:
    """Speeds 1, 2, ..., c, c, ... are c servers."""
    count = np.rint(min(speeds[-1], len(speeds)))
    if np.allclose(speeds, np.minimum(np.arange(1, len(speeds) + 1), count), rtol=1e-12, atol=0):
        return float(count)
    return tuple(speeds[: np.flatnonzero(speeds != speeds[-1])[-1] + 2].tolist())


def _by_class(station: Element, group: str, classes: tuple[str, ...], where: str) -> dict[str, str]:
    entries = station.findall(f"{group}/*")
    texts = {entry.get("customerclass", "").strip(): entry.text or "" for entry in entries}
    if len(entries) != len(classes) or texts.keys() != set(classes):
        raise InputError(
            f"The <{group}> of {where} are for {list(texts)}, but there must be one "
            f"for each of {list(classes)}."
        )
    return texts


def _name(element: Element) -> str:
    if not (name := element.get("name", "").strip()):
        raise InputError(f"A <{element.tag}> has no name. Give it one.")
    return name


def _number(text: str | None, what: str) -> float:
    try:
        value = float(text or "")
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f"{what} is {text or 'missing'!r}, but must be a number ≥ 0, such as 1.5.")
    return value


def write_jmva(model: NetworkModel, path: FilePath) -> None:
    """Write a network as a ``.jmva`` file. An interrupted write leaves the old file whole.

    Each demand is written as a service time with one visit, so JMVA's throughput is the model's. Each
    class's reference station is the model's own, or else its think station, or else the first that it uses.

    Parameters
    ----------
    model : NetworkModel
        The network, with demands of shape (stations, classes) in any unit of time. `fitted_network`
        makes one from a fit.
    path : path
        The file to write or replace.

    Examples
    --------
    >>> import math, pmqn
    >>> model = pmqn.NetworkModel([[0.02], [1.0]], [30], [4, math.inf], stations=["cpu", "think"])
    >>> pmqn.write_jmva(model, "model.jmva")
    """
    if not isinstance(model, NetworkModel):
        raise InputError(
            f"write_jmva needs a NetworkModel, such as pmqn.fitted_network(fit), not {type(model).__name__}."
        )
    for name in (*model.stations, *model.classes):
        if not name.strip() or re.search("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", name):
            raise InputError(f"The name {name!r} cannot be written in XML. Use printable characters.")
    root = Element("model", {"xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance"})
    root.set("xsi:noNamespaceSchemaLocation", "JMTmodel.xsd")
    parameters = SubElement(root, "parameters")
    classes = SubElement(parameters, "classes", number=str(len(model.classes)))
    for name, jobs in zip(model.classes, model.population, strict=True):
        SubElement(classes, "closedclass", name=name, population=str(jobs))
    stations = SubElement(parameters, "stations", number=str(len(model.stations)))
    stations.extend([_station_element(model, k) for k in range(len(model.stations))])
    references = SubElement(parameters, "ReferenceStation", number=str(len(model.classes)))
    for name, station in _references_to_write(model).items():
        SubElement(references, "Class", name=name, refStation=station)
    indent(root)
    try:
        with atomic_write(path) as draft:
            ElementTree(root).write(draft, encoding="UTF-8", xml_declaration=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def _references_to_write(model: NetworkModel) -> dict[str, str]:
    is_think = as_network(model).servers.is_think[:, None]
    best = np.argmax((model.demands > 0) * (1 + is_think), axis=0)
    return {
        name: model.stations[k] for name, k in zip(model.classes, best, strict=True)
    } | model.reference_stations


def _station_element(model: NetworkModel, k: int) -> Element:
    name, servers, speeds = model.stations[k], model.servers[k], [1.0]
    if isinstance(servers, float) and servers != math.inf:  # JMVA's own counts are whole
        servers = tuple(speeds_of(servers).tolist())
    if isinstance(servers, tuple):
        # JMVA wants one service time for each number of jobs that the station can hold.
        n_jobs = max(int(model.population.sum()), 1)
        if n_jobs * len(model.classes) > MAX_SERVICE_TIMES:
            raise InputError(
                f"Station {name!r} would need more than {MAX_SERVICE_TIMES:,} service times, one for each "
                "class and number of jobs. Write the model with a smaller population."
            )
        speeds = [servers[min(n, len(servers) - 1)] for n in range(n_jobs)]
        station = Element("ldstation", name=name, servers="1")
    elif servers == math.inf:
        station = Element("delaystation", name=name)
    else:
        station = Element("listation", name=name, servers=str(servers))
    times, visits = SubElement(station, "servicetimes"), SubElement(station, "visits")
    tag = "servicetimes" if isinstance(servers, tuple) else "servicetime"
    for job_class, demand in zip(model.classes, model.demands[k].tolist(), strict=True):
        service_times = ";".join(repr(demand / speed) for speed in speeds)
        SubElement(times, tag, customerclass=job_class).text = service_times
        SubElement(visits, "visit", customerclass=job_class).text = "1.0"
    return station
