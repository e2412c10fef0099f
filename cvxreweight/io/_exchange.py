"""The audit's bank as files, for solvers in other languages, and the grading of their answers.

An export is graded by the problems that it holds, so it outlives changes to the bank.
"""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .._core.checks import Array, as_choice, as_tolerance
from .._core.linear import dense
from .._core.parallel import map_tasks
from .._version import __version__
from ..problem import Problem
from ..results.audit import Audit, Outcome
from ..verify.case import Case
from ..verify.diagnosis.causes import NO_ANSWER, NOT_FINITE, UNUSABLE
from ..verify.diagonal import DiagonalProblem
from ..verify.suite.audit import report
from ..verify.suite.bank import as_kinds, named_case
from ..verify.suite.msc import PENALTIES, MSCCase
from ._read import read, read_answer
from ._results import require_version
from ._write import SUFFIXES, atomic, atomic_folder, write_variables
from .formats.request import Request

FORMAT, FORMAT_VERSION = "cvxreweight audit bank", 1
FILE_TYPES = ("mat", "npz", "csv")
MANIFEST = "manifest.json"

_Entry = dict[str, Any]


def export(
    folder: str | os.PathLike[str], cases: Sequence[Case], file_types: Sequence[str]
) -> None:
    """Write a folder for each case into a new or empty one. The manifest names the first type."""
    with atomic_folder(folder) as draft:
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
            "file_type": file_types[0],
            "cases": map_tasks(partial(_write_case, draft, file_types), cases, label="export"),
        }
        with atomic(draft / MANIFEST) as stream:
            stream.write(json.dumps(manifest, indent=1).encode())


def grade(
    folder: str | os.PathLike[str],
    kinds: Iterable[str] | None = None,
    *,
    reader: Callable[..., Array],
    tol: float = 1e-6,
    strict: bool = False,
) -> Audit:
    """Judge the answers in an export. A case with none is skipped, or fails if ``strict``."""
    tol, (file_type, entries) = as_tolerance(tol), _read_manifest(Path(folder))
    if kinds is not None:
        chosen = as_kinds(kinds)
        entries = [entry for entry in entries if entry["kind"] in chosen]

    def judge(entry: _Entry) -> tuple[Case | None, Outcome]:
        home, outcome = Path(folder, entry["name"]), partial(Outcome, entry["name"], entry["kind"])
        if not strict and not _answer_files(home, "G" in entry["shapes"]):
            return None, outcome("skipped", f"there is no answer in {home}")
        case = _read_case(home, file_type, entry)
        return case, judge_saved(case, home, reader, tol)

    judged = map_tasks(judge, entries, label="grade")
    return report([case for case, _ in judged if case], [outcome for _, outcome in judged])


def judge_saved(case: Case, home: Path, reader: Callable[..., Array], tol: float) -> Outcome:
    """Judge the answer in a case's folder. Whatever is wrong with the file fails the case."""
    failed = partial(Outcome, case.name, case.kind, "failed")
    files = _answer_files(home, isinstance(case.problem, DiagonalProblem))
    if not files:
        return failed(f"there is no answer in {home}", cause=NO_ANSWER)
    try:
        if len(files) > 1:
            raise ValueError(f"several answers: keep one of {', '.join(map(str, files))}")
        vectors = partial(reader, length=len(case.x))
        x = read_answer(vectors, str(files[0]), files[0].stem.lower())
    except (ValueError, OSError) as error:
        return failed(str(error), cause=NOT_FINITE if "NaN" in str(error) else UNUSABLE)
    return case.judge(x, tol)


def _variables(case: Case) -> dict[str, Array]:
    """What states the problem, all in double precision. What does not apply is left out."""
    p = case.problem
    if isinstance(p, DiagonalProblem):
        values = {"G": p.G, "floor": p.floor, "lower": p.lower}
    else:
        names = ("A", "y", "lam", "radius", "analysis", "lower", "upper")
        values = {name: getattr(p, name) for name in names} | {"real": p.real or None}
        if p.groups is not None:  # from 1, so that weights(groups) works in MATLAB and Julia
            values["groups"] = np.unique(p.groups, return_inverse=True)[1] + 1
    values["weights"] = case.weights
    if isinstance(case, MSCCase):
        values |= {"a": case.a, "penalty": PENALTIES.index(case.penalty) + 1}
    return {
        name: value if sparse.issparse(value) else np.asarray(value) * 1.0
        for name, value in values.items()
        if value is not None
    }


def _digest(variables: dict[str, Array]) -> str:
    """Of the numbers, not the files: a change of line endings is no change."""
    digest = hashlib.sha256()
    for name, value in sorted(variables.items()):
        digest.update(name.encode() + (dense(value) + 0j).astype("<c16").tobytes())
    return digest.hexdigest()


def _write_case(folder: Path, file_types: Sequence[str], case: Case) -> _Entry:
    home, variables, reference = folder / case.name, _variables(case), case.x
    home.mkdir()
    stored = variables | {"reference": reference}
    for file_type in file_types:
        if file_type == "csv":
            for name, value in stored.items():
                write_variables(home / f"{name}.csv", {name: value})
        else:
            write_variables(home / f"problem.{file_type}", stored)
    return {
        "name": case.name,
        "kind": case.kind,
        "shapes": {name: value.shape for name, value in variables.items()},
        "answer_shape": reference.shape,
        "complex": any(map(np.iscomplexobj, variables.values())),
        "digest": _digest(variables),
    }


def _read_manifest(folder: Path) -> tuple[str, list[_Entry]]:
    request = Request(str(folder / MANIFEST))
    if not os.path.isfile(request.path):
        raise FileNotFoundError(f"{folder} has no {MANIFEST}: make the folder with audit export")
    with request.decoding("manifest"):
        request.require_bytes(50 * os.path.getsize(request.path), "the manifest")
        match manifest := json.loads(Path(request.path).read_bytes()):
            case {"format": name, "format_version": version} if name == FORMAT:
                require_version(version, FORMAT_VERSION, request)
            case _:
                raise request.error("it was not written by audit export")
        for entry in manifest["cases"]:
            match entry:
                case {"name": str(name), "kind": str(), "shapes": {}, "answer_shape": [int(), *_]}:
                    if re.fullmatch(r"\w[\w.+-]*", name) and "digest" in entry:
                        continue
            raise request.error(f"this case is damaged: {str(entry)[:60]}")
        return as_choice("file_type", manifest["file_type"], FILE_TYPES), manifest["cases"]


def _read_case(home: Path, file_type: str, entry: _Entry) -> Case:
    """The bank's own case, with its planted proof, if that is still what the files hold."""
    pattern = "{}.csv" if file_type == "csv" else f"problem.{file_type}:{{}}"
    values: dict[str, Any]
    values = {name: dense(read(home / pattern.format(name))) for name in entry["shapes"]}
    if _digest(values) != entry["digest"]:
        raise ValueError(f"the problem in {home} was changed after the export: export it afresh")
    case = named_case(entry["name"])
    if case and _digest(_variables(case)) == entry["digest"]:
        return case
    values = {name: value.reshape(entry["shapes"][name])[()] for name, value in values.items()}
    weights, a, penalty = values.pop("weights"), values.pop("a", None), values.pop("penalty", None)
    if "G" in values:
        problem: Any = DiagonalProblem(values["G"], values.get("floor"))
    else:
        problem = Problem(**values | {"real": "real" in values})
    if a is not None:
        name = PENALTIES[int(penalty) - 1]
        return MSCCase(entry["name"], entry["kind"], problem, weights, a=a, penalty=name)
    return Case(entry["name"], entry["kind"], problem, weights)


def _answer_files(home: Path, is_sdp: bool) -> list[Path]:
    stems = ("x", "r") if is_sdp else ("x",)
    names = {stem + suffix for stem in stems for suffix in (*SUFFIXES, ".dat", "")}
    return sorted(file for file in home.glob("*") if file.name.lower() in names)
