"""On the command line, messages speak in flags. In Python they keep Python's terms."""

import ast
import re
from argparse import Namespace
from pathlib import Path

import pytest

import pmqn
from pmqn.cli.parser import COMMANDS, flags_of
from pmqn.cli.wording import Rewording

PACKAGE = Path(pmqn.__file__).parent
FIT = Rewording(Namespace(command="fit", files=["runs/start=5 think_time.csv"]))


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("Cut it, with start=12.5.", "Cut it, with --start 12.5."),
        ("With end=-3 or start='2026-03-31 14:05'", "With --end=-3 or --start '2026-03-31 14:05'"),
        ("Use method='auto' or 'le'.", "Use --method auto or --method le."),
        ('Use method="le".', "Use --method le."),
        ("Give independent=True, or trim=False.", "Give --independent, or --no-trim."),
        ("Give servers={'a': 4, 'b': np.inf, 'c': [1, 1.5]}.", "Give --servers a=4,b=inf,c=1:1.5."),
        ("Give servers={'my db': N}.", "Give --servers 'my db=N'."),
        ("Give merge={'a': ['b', 'c'], 'd': ['e']}.", "Give --merge a=b,c --merge d=e."),
        ("Give columns={'class': None}.", "Give --columns class=."),
        ("Check the start, end and time_unit options.", "Check --start, --end and --time-unit."),
        ("To count it, turn the trim option off (--no-trim).", "To count it, add --no-trim."),
        ("Set the population option (--population a=1).", "Set --population a=1."),
        (
            "Say it with the stamp option: --stamp start or --stamp end.",
            "Say it with --stamp start or --stamp end.",
        ),
        ("x: servers names the unknown station 'a'.", "x: --servers names the unknown station 'a'."),
        ("think_time of class 'a' is 0.", "--think-time of class 'a' is 0."),
        ("The users' load is the class's, with end=3.", "The users' load is the class's, with --end 3."),
    ],
)
def test_options_become_flags(python, flags):
    assert FIT(python) == flags
    assert FIT(flags) == flags


@pytest.mark.parametrize(
    "name",
    ["start=", "start=5", "method='le'", "think_time", "the end option", "it's end=3", "Use fit.", "'\""],
)
def test_what_is_the_users_own_stays(name):
    assert FIT(f"Station {name!r} drifts after start=5.") == f"Station {name!r} drifts after --start 5."


@pytest.mark.parametrize(
    "text",
    [
        "runs/start=5 think_time.csv: There is no such file.",
        "Wrote runs/start=5 think_time.csv.",
        "Name them, as in --columns start=NAME,end=NAME.",
        "Leave it out with --exclude think_time.",
        "Add a column think_time, or response_time_ms.",
        "At every level: throughput is within 5%.",
    ],
)
def test_what_is_no_option_stays(text):
    assert FIT(text) == text


def test_a_flag_that_the_command_lacks_comes_with_the_command_that_has_it():
    compare = Rewording(Namespace(command="compare", before="a", after="b"))
    assert compare("Give start=1.") == "Give --start 1."
    assert "Only pmqn fit takes --independent: compare" in compare("Give independent=True.")


TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")
}
OPTIONS = {name for command in COMMANDS for name in flags_of(command)}
ARGUMENTS = OPTIONS | {
    argument.arg
    for tree in TREES.values()
    for node in ast.walk(tree)
    if isinstance(node, ast.FunctionDef) and node.name in (*pmqn.__all__, "evaluate", "prepare")
    for argument in (*node.args.args, *node.args.kwonlyargs)
}
NO_WORDS = [name for name in (*ARGUMENTS, *pmqn.__all__) if re.search("_|[a-z][A-Z]", name)]
PYTHON = re.compile(
    r"\b(?:pmqn|np|pm|math)\.[A-Za-z]|\b(?:DataFrame|True|False|dict|tensor)\b|\w\[[\d, ]+\]|\{: "
    rf"|(?<![\w-])(?:(?:{'|'.join(NO_WORDS)})\b"
    rf"|(?:{'|'.join(OPTIONS)}) options?\b|(?:{'|'.join(ARGUMENTS)})=)"
)
NOT_PYTHON = re.compile(r"--[a-z-]+(?: \S*=\S*)?|(?<!\w)'[^']*'|unit=\"\w+\"|\bcolumns? \w+")

# No command reaches these: they are about Python's objects, or about arguments that have no flag.
PYTHON_ONLY = (
    "algorithms/exact/explicit.py:evaluate",
    "algorithms/method.py:__init__",
    "algorithms/solver.py:not_calibrated",
    "cli/wording.py",
    "core/arguments.py:by_name",
    "core/deadline.py",
    "core/named_networks.py",
    "core/numbers.py:check_n_samples",
    "core/servers.py:check_servers",
    "evidence/observations.py:as_states",
    "evidence/observations.py:gather",
    "evidence/snapshots/calibration.py",
    "evidence/utilization.py:_given_mean",
    "fitting/api.py",
    "fitting/checks/registry.py",
    "fitting/load_tests/result.py:fit_quickly",
    "fitting/loo.py",
    "fitting/many/api.py",
    "fitting/nuts.py:check_keywords",
    "fitting/predictive/",
    "posterior/priors.py",
    "posterior/pymc_prior.py",
    "readers/containers/frames.py:open_arrow",
    "readers/formats/jmva.py:read_jmva",
    "readers/formats/jmva.py:write_jmva",
    "readers/load_tests/api.py:read_load_test",
    "readers/options.py:__post_init__",
    "readers/options.py:_pairs",
    "readers/sources.py:opened",
    "readers/utilization.py:_open_object",
    "report/charts/",
    "results/fit.py:not_a_fit",
    "tensor/",
)


def messages():
    """Each sentence in the source, with a stand-in for what it fills in, and the function that holds it."""

    def text(part):
        if isinstance(part, ast.Constant):
            return part.value
        return "'x'" if part.conversion == ord("r") or "listing(" in ast.unparse(part) else "7"

    def walk(node, place):
        if isinstance(node, ast.JoinedStr):
            yield place, "".join(map(text, node.values)), node
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield place, node.value, node
        elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
            inner = f"{place}:{node.name}" if isinstance(node, ast.FunctionDef) else place
            for child in ast.iter_child_nodes(node):
                yield from walk(child, inner)

    for path, tree in TREES.items():
        for place, message, node in walk(tree, path):
            if len(message.split()) > 2 and re.search(r"[A-Z][a-z]* |[.,] |\.$", message):
                yield place, message, node


MESSAGES = [found for found in messages() if not found[0].startswith(PYTHON_ONLY)]


def leak(message):
    return PYTHON.search(NOT_PYTHON.sub("", FIT(message)))


def test_no_message_in_the_source_leaks_python():
    """Reword the message in a form that `pmqn.cli.wording` knows, or add its phrase there."""
    assert len(MESSAGES) > 400
    assert [f"{place}: {FIT(message)}" for place, message, _ in MESSAGES if leak(message)] == []


@pytest.mark.parametrize(
    "message",
    [
        "Use pmqn.fit(...).",
        "Give np.inf.",
        "demands[2, 0] is 0.",
        "Give checks=False.",
        "Give {'cpu': 4}.",
        "Use read_states.",
    ],
)
def test_a_leak_would_be_seen(message):
    assert leak(message)


def test_every_flag_in_a_message_exists():
    flags = {flag for command in COMMANDS for flag in flags_of(command).values()}
    flags |= {"--help", "--json", "--no-day-first"}
    of_other_tools = {"--csv", "--csv-full-history"}
    named = {flag for _, message, _ in MESSAGES for flag in re.findall(r"--[a-z][a-z-]+", FIT(message))}
    assert named - flags - of_other_tools == set()


def test_no_message_formats_a_number_with_an_exponent():
    """Use `pmqn.core.wording.figures`. Only percentiles and percentages, as in p99.9 and 5%, are safe."""
    raw = [
        f"{place}: {found[0]}"
        for place, _, node in MESSAGES
        if isinstance(node, ast.JoinedStr) and not place.endswith("__repr__")
        for found in re.finditer(r"(?<!\bp)\{[^{}]*:,?(?:\.\d+)?[eg]\}(?!%)", ast.unparse(node))
    ]
    assert raw == []
