"""`audit run`, with small shell scripts and the examples as the programs under audit."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests._cli import CommandLine

EXAMPLES = Path(__file__).parents[2] / "examples/solvers"
RIGHT = 'cp "$1/reference.csv" "$1/x.csv"'
ONE = "audit run --case lasso-plain"

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts")


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    return CommandLine(capsys)


def script(text):
    Path("solver.sh").write_text(text)
    return "-- sh solver.sh {}"


def soon(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def child_has_ended():
    pid = Path("child").read_text().strip()
    try:
        os.kill(int(pid), 0)
        return ") Z" in Path("/proc", pid, "stat").read_text()  # dead, but not yet collected
    except ProcessLookupError:
        return True
    except FileNotFoundError:
        return False


def test_each_mishap_fails_its_own_case_only(cli):
    program = script(f"""
        case "$1" in
          *-plain) {RIGHT}; echo out of cheese >&2; exit 3;;
          *-weighted) kill -KILL $$;;
          *-both-sides) exit 0;;
          *-for-each-entry) sed 's/.*/-nan/' "$1/reference.csv" > "$1/x.csv";;
          *-without-zero) rm -r "$1";;
          *-ball) exit 77;;
          *) head -c 1000000 /dev/zero; cat; {RIGHT};;
        esac
    """)
    report = json.loads(cli(f"audit run --kinds upper-bound --json {program}").out)
    assert [(case["status"], case["cause"]) for case in report["cases"]] == [
        *[("failed", "crash")] * 2,
        ("failed", "no answer"),
        ("failed", "NaN or infinity"),
        ("failed", "no answer"),
        *[("passed", "")] * 2,
        ("skipped", ""),
    ]
    assert "exit code 3; it printed: out of cheese" in report["cases"][0]["message"]
    assert "signal 9" in report["cases"][1]["message"]
    assert report["not_judged"][0].startswith("1 of the cases")
    assert os.listdir("scratch") == []


@pytest.mark.parametrize(("ending", "seconds", "code"), [("wait", 2, 1), (RIGHT, 60, 0)])
def test_no_child_outlives_its_case(cli, ending, seconds, code):
    program = script(f"sleep 100 & echo $! > child; {ending}")
    run = cli(f"{ONE} --timeout {seconds} {program}")
    assert (run.code, "stopped after 2 s" in run.out) == (code, bool(code))
    assert soon(child_has_ended)


def test_an_interrupt_ends_the_program_and_removes_the_files(cli):
    program = script("sleep 100 & echo $! > pid; mv pid child; wait")
    command = [sys.executable, "-m", "cvxreweight", *f"{ONE} {program}".split()]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": os.path.abspath("scratch")}) as run:
        assert soon(Path("child").exists)
        run.send_signal(signal.SIGTERM)
    assert run.returncode == 128 + signal.SIGTERM
    assert soon(child_has_ended)
    assert os.listdir("scratch") == []


def test_arguments_reach_the_program_as_they_are(cli):
    script(f'printf "%s\\n" "$@" > words; {RIGHT}')
    words = ["; touch hit", "$(touch hit)", "*", "--", "--tol", "--shift", "-1", ""]
    quoted = " ".join(f"'{word}'" for word in words)
    assert cli(f"{ONE} --keep 'a b' -- sh solver.sh {{}} {{}}/A.csv {quoted}").code == 0
    home = str(Path("a b/lasso-plain").absolute())
    assert Path("words").read_text().splitlines() == [home, f"{home}/A.csv", *words]
    assert not Path("hit").exists()
    assert cli("audit grade 'a b' --strict").code == 0


def test_one_case_shows_its_output_and_is_judged_by_the_problem_as_it_was(cli):
    program = script('echo hello; cd "$1"; sed "s/.*/0.0/" weights.csv > x.csv; cp x.csv y.csv')
    code, out, err = cli(f"{ONE} {program}")
    assert (code, err) == (1, "hello\n")
    assert "lasso-plain: suboptimal" in out and "index" in out and "25 of the cases" in out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "give the command"),
        ("-- sh solver.sh", "needs {}"),
        ("-- ./absent {}", "no such program"),
        ("-- 'sh solver.sh {}'", "separate words"),
        ("--timeout 0 -- sh {}", "--timeout"),
        ("--timeout nan -- sh {}", "--timeout"),
        ("--tol 0 -- sh {}", "tol"),
        ("--case lasso-plane -- sh {}", "lasso-plain"),
        ("--case lasso-plain --kinds ball -- sh {}", "not of the --kinds"),
        ("--keep . -- sh {}", "new or empty folder"),
    ],
)
def test_bad_input_is_refused(cli, line, words):
    assert words in cli.error(f"audit run {line}")


def compiled(source):
    Path("lasso.c").write_text(source, "utf-8")
    subprocess.run(["cc", "-O2", "-Wall", "-o", "lasso", "lasso.c", "-lm"], check=True)
    return "-- ./lasso {}"


@needs("cc")
def test_the_example_in_c_passes(cli):
    program = compiled((EXAMPLES / "lasso.c").read_text("utf-8"))
    assert "ok: 26 passed, 0 failed" in cli(f"audit run --kinds lasso {program}").out


@needs("octave")
@pytest.mark.parametrize("case", ["infinite-weights", "small-units", "one-row"])
def test_the_example_in_octave_passes(cli, case):
    program = f"octave --norc --quiet '{EXAMPLES / 'lasso.m'}' {{}}"
    assert cli(f"audit run --case lasso-{case} -- {program}").code == 0


@needs("cc")
def test_the_slip_of_the_manual_is_named(cli):
    source = (EXAMPLES / "lasso.c").read_text("utf-8").replace("20000", "2000")
    program = compiled(source.replace("lam * w[j] / L", "lam * w[j]"))
    code, out, _ = cli(f"audit run --kinds lasso --format csv {program}")
    assert code == 1 and out.startswith("The threshold lacks its step size")
