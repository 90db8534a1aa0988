"""Rewording a message from Python's terms into flags.

A message can name an option in these ways:

- As a keyword, with or without a value: ``start=12.5``, ``servers={'cpu': N}``, ``population=``.
- In words: ``the start option``, or ``the start and end options``.
- By a name that is no English word, ``think_time``, or as the subject of a sentence, ``servers names ...``.

Whatever is quoted, is a file's name, or follows a flag is the user's own, and stays as it is.
"""

import ast
import re
import shlex
from argparse import Namespace
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from pmqn.cli.parser import flags_of
from pmqn.core.wording.audience import rewording
from pmqn.core.wording.figures import in_full

PHRASES = {
    "Use fit_map, or": "Add --map, or",
    "Use fit, without --map": "Leave out --map",
    "Use fit.": "Leave out --map.",
    "works only in log_g and fit_map": "works only in pmqn fit --map",
    "Raise draws and tune": "Raise --draws",
    ", and raise tune": "",
    "Raise target_accept, to": "Raise --target-accept, to",
    " Or use a larger step=.": "",
    " Or use a larger tolerance=.": "",
    " Or use fewer samples.": "",
    " Or ask for fewer draws.": "",
    "a lower degree": "a lower --degree",
    "Raise epsilon=, or use": "Use",
    "Raise epsilon=.": "Use --method le.",
    "Raise draws": "Raise --draws",
    "see fit_info(fit).notes": "see --verbose",
    ", or pmqn.read_jmva": "",
    ", or pmqn.save_fit": "",
    "give it to predict": "give it to pmqn predict",
    "Give population.": "Give --population.",
    "does not take throughput": "does not take --throughput",
    "because of throughput": "because of --throughput",
    "use sweep": "use --sweep",
    "with start and end": "with --start and --end",
    "between start and end": "between --start and --end",
    "Read it with pmqn.read_states, or pass it to pmqn.fit": "Give it to pmqn fit alone, without --together",
    "Read it with pmqn.read_load_test, or pass it to pmqn.fit": "Give it to pmqn fit without --window",
    "pass the files themselves to read_load_test": "give the files themselves to pmqn fit --together",
    "Give a number here, or in a model of your own a tensor": "Give a number here",
    "a list of the station's speeds with 1, 2, ... jobs": "speeds with 1, 2, ... jobs, as in 1:1.6:1.9",
    "Give what pmqn.fit, pmqn.fit_map or pmqn.load_fit returned. To predict from a model of your own, wrap "
    "its demands in pmqn.NetworkDraws": "Write one with pmqn fit --out",
    "For snapshots, use pmqn.read_states": "For snapshots, give one file without --together",
    "is a netCDF or HDF5 file. Save": "is netCDF or HDF5. For a saved fit, use pmqn predict. Or save",
    "station names the unknown station": "--min-servers names the unknown station",
}
"""Advice that has another form on the command line. Old forms stay, since saved fits hold them."""

THEN = {"compare": ": compare the fits that it saves with --out"}
RENAMED = {"response_time": "max_response_time", "loads": "sweep", "random_seed": "seed"}
FILES = ("files", "fit", "before", "after", "model", "utilization", "out", "report", "jmva")

QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
VALUE = (
    rf"{QUOTED}|\{{(?:{QUOTED}|[^{{}}'\"])*\}}|\[(?:{QUOTED}|[^\[\]'\"])*\]"
    r"|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|True|False|[A-Z]+\b"
)
BY_NAME = "(?:names|gives|of station|of class)"
SUBJECTS = "servers|population|mix|speedup|loads|response_time|tolerance|percentile|probability|degree"
FLAG = r"--[a-z-]+"
AND = r"(?:, | and | or )"


def in_flags(arguments: Namespace) -> AbstractContextManager[None]:
    """A context in which messages are shown in the command line's terms."""
    return rewording(Rewording(arguments))


class Rewording:
    """Rewords messages for one run of a command."""

    def __init__(self, arguments: Namespace) -> None:
        self.command = arguments.command
        self.flags = flags_of("compare") | flags_of("predict") | flags_of("fit")
        self.only_for_fit = {*flags_of("fit").values()} - {*flags_of(self.command).values()}
        self.flags |= {name: self.flags[option] for name, option in RENAMED.items()}
        name = "|".join(sorted(self.flags, key=len, reverse=True))
        no_words = "|".join(option for option in self.flags if "_" in option and option not in RENAMED)
        forms = {
            "file": rf"(?<!\S)(?:{_any_of(_files(arguments))})(?=[:@]|[.,]?(?:\s|$))",
            "phrase": _any_of([*PHRASES]),
            "untrim": r"\b(?P<turn>[Tt]urn|turning) the trim option off(?: \(--no-trim\))?",
            "own": rf"{QUOTED}|{FLAG}(?: (?:{QUOTED}|(?!the )\S+))?"
            r"|\bcolumns? (?:named |called |such as )?\w+_\w+",
            "keyword": rf"\b(?P<key>{name})=(?P<values>(?:{VALUE})(?:(?:, | or ){QUOTED})*|(?=[\s.,]|$))",
            "words": rf"\b[Tt]he (?P<names>(?:(?:{name}){AND})*(?:{name})) options?\b"
            r"(?: \((?P<aside>--[^()]*)\)|: (?P<example>--[a-z-]+(?: \S*=\S*)?))?",
            "bare": rf"\b(?:{no_words})\b"
            rf"|(?:^|(?<=[.:] ))(?:(?:{name})(?= {BY_NAME} )|(?:{SUBJECTS})(?= (?:is|has|must|needs) ))",
        }
        self.pattern = re.compile("|".join(f"(?P<{form}>{text})" for form, text in forms.items()))

    def __call__(self, message: str) -> str:
        reworded = self.pattern.sub(self._reword, message)
        added = dict.fromkeys(re.findall(FLAG, reworded)).keys() - re.findall(FLAG, message)
        if not (elsewhere := sorted(added & self.only_for_fit)) or "pmqn fit" in reworded:
            return reworded
        return f"{reworded} Only pmqn fit takes {' and '.join(elsewhere)}{THEN.get(self.command, '')}."

    def _reword(self, found: re.Match[str]) -> str:
        if found["phrase"]:
            return PHRASES[found[0]]
        if found["untrim"]:
            return {"Turn": "Add", "turn": "add", "turning": "adding"}[found["turn"]] + " --no-trim"
        if found["keyword"]:
            with suppress(SyntaxError):
                return self._keyword(found["key"], found["values"])
        if found["words"]:
            flags = re.sub(r"\w+", lambda word: self.flags.get(word[0], word[0]), found["names"])
            spelt_out = found["aside"] or found["example"]
            if spelt_out is None:
                return flags
            return (
                spelt_out
                if spelt_out.startswith(flags)
                else flags + found[0].partition(" option")[2].lstrip("s")
            )
        return self.flags[found[0]] if found["bare"] else found[0]

    def _keyword(self, name: str, values: str) -> str:
        """``method='auto' or 'le'`` becomes ``--method auto or --method le``."""

        def one(found: re.Match[str]) -> str:
            flag = self.flags[name]
            if found[0] in ("True", "False"):
                return ("--" if found[0] == "True" else "--no-") + name.replace("_", "-")
            value = ast.parse(found[0], mode="eval").body
            if name == "merge" and isinstance(value, ast.Dict):
                return " ".join(f"{flag} {shlex.quote(pair)}" for pair in _pairs(value, ","))
            text = _typed(value, ",")
            return f"{flag}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"

        return re.sub(VALUE, one, values) if values else self.flags[name]


def _typed(value: ast.expr | None, separator: str) -> str:
    """A Python value as an option takes it."""
    if isinstance(value, ast.Dict):
        return ",".join(_pairs(value, ":"))
    if isinstance(value, ast.List | ast.Tuple):
        return separator.join(_typed(item, separator) for item in value.elts)
    if isinstance(value, ast.Constant):
        if value.value is None:
            return ""
        return in_full(value.value) if isinstance(value.value, float) else str(value.value)
    return "" if value is None else ast.unparse(value).rpartition("np.")[2].removeprefix("math.")


def _pairs(mapping: ast.Dict, separator: str) -> list[str]:
    pairs = zip(mapping.keys, mapping.values, strict=True)
    return [f"{_typed(key, separator)}={_typed(value, separator)}" for key, value in pairs]


def _files(arguments: Namespace) -> list[str]:
    """The names under which a message may mention the user's files, which it does not quote."""
    paths: list[str] = []
    for option in FILES:
        given = getattr(arguments, option, None) or []
        paths += [given] if isinstance(given, str) else given
    if arguments.command == "compare":
        for folder in (arguments.before, arguments.after):
            with suppress(OSError):
                paths += map(str, Path(folder).iterdir())
    return [*paths, *(str(Path(path)) for path in paths)]


def _any_of(texts: list[str]) -> str:
    return "|".join(map(re.escape, sorted(texts, key=len, reverse=True))) or "(?!)"
