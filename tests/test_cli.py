import csv
import io
import json
import signal
import subprocess
import sys
import time

import pytest
from reference import mp

from symalloc.cli import main

EXAMPLE = ["1 - exp(-0.1κ)", "-p", "0.6,0.3,0.1", "--budget", "20"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        found = main(arguments)
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status else out

    return run


@pytest.mark.filterwarnings("default::symalloc.UncertifiedWarning")
def test_solve_says_proved_only_if_no_assumption_is_in_doubt(run):
    undecided = "log(k) + sin(k)^2 + cos(k)^2 + cos(2k) - cos(k)^2 + sin(k)^2"
    # The first item's caveat is the one shown, and it must not hide the second item's.
    out = run("solve", "sqrt(k - 1)", undecided, "-p", "1,1", "--upper", "0,inf", "--price", "1")
    assert "Concave:    undecided" in out and "proved" not in out
    out = run("solve", "1 - exp(-k/10)", "-p", "2,1", "--budget", "10 log(2) + sin(1)^2 + cos(1)^2 - 1")
    assert "Concave:    proved" in out and "Not certified" in out


def test_solve(run):
    shown = run("solve", *EXAMPLE, "--digits", "50")
    assert mp.nstr(10 + 5 * mp.log(2), 50) in shown and "-10*log(10*y)" in shown and "proved" in shown
    document = json.loads(run("solve", *EXAMPLE, "--json"))
    assert (document["version"], document["labels"], document["kappa"][2]) == (1, [0, 1, 2], "0")
    assert abs(mp.mpf(document["kappa"][1]) / (10 - 5 * mp.log(2)) - 1) < 1e-30
    assert "next enters" in run("solve", *EXAMPLE, "--method", "theorem1")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["-1/k", "-p", "1,4", "--budget", "3"], [1, 2]),
        (["-p1,1", "--budget=4", "-exp(-k)"], [2, 2]),
        (["neyman", "-p", "a=20%,b=80%", "--budget", "3", "--upper", "b=1.5,a=inf"], [1.5, 1.5]),
        (["log(a + x)", "--var", "x", "--param", "a=1,2", "-p", "1 1", "--budget", "3"], [2, 1]),
        (["log(k)", "2 sqrt(k)", "-p", "3,2", "--price", "1", "--costs", "1,2"], [3, 1]),
    ],
)
def test_ways_to_state_a_problem(run, arguments, expected):
    assert [float(x) for x in json.loads(run("solve", *arguments, "--json"))["kappa"]] == expected


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["solve", "1 - exp(-k", "-p", "1", "--budget", "1"], 1, "column 11"),
        (["solve", "exampel1", "-p", "1,1", "--budget", "1"], 1, "Did you mean example1"),
        (["solve", "k^2", "-p", "1,1", "--budget", "1"], 1, "not concave"),
        (["solve", "k", "-p", "-1,1", "--budget", "1"], 1, "p[0]"),
        (["solve", "k", "--budget", "1"], 2, "-p or --items"),
        (["solve", *EXAMPLE, "--bugdet", "1"], 2, "--budget"),
        (["solve", *EXAMPLE, "--param", "a"], 1, "NAME=VALUE"),
        (["solve", *EXAMPLE, "--output", "x.doc"], 1, ".csv"),
        (["solve", "k", "--items", "none.csv", "--budget", "1"], 1, "none.csv"),
        (["verify", "none.json"], 2, "none.json"),
        (["sweep", "k", "-p", "1", "--budget", "1:2"], 1, "FIRST:LAST:COUNT"),
    ],
)
def test_errors_are_a_line_or_two(run, arguments, status, words):
    message = run(*arguments, status=status)
    assert words in message and len(message.splitlines()) <= 2


def test_analyze(run):
    shown = run("analyze", *EXAMPLE)
    assert "0.010000000 ≤ λ = 0.015607803" in shown and "10*log(2)" in shown
    assert run("analyze", "k^a", "--latex").startswith(r"\begin{description}")
    (found,) = json.loads(run("analyze", "sin(k)", "--upto", "2", "--json"))["analyses"]
    assert (found["increasing"]["holds"], found["concave"]["holds"]) == (False, True)


def test_items_and_outputs_keep_labels_as_text(run, tmp_path, monkeypatch):
    content = "Name;Weight\n=1+1;0,75\na_b%;25%\n".encode("utf-16")
    (tmp_path / "items.csv").write_bytes(content)
    for name in ("out.csv", "out.tex", "out.json"):
        run("solve", "log(k)", "--items", "items.csv", "--budget", "4", "--digits", "3", "--output", name)
    rows = list(csv.DictReader((tmp_path / "out.csv").open()))
    assert [(row["item"], row["kappa"]) for row in rows] == [("'=1+1", "3.00"), ("a_b%", "1.00")]
    assert r"a\_b\% & 0.25 & 1.00" in (tmp_path / "out.tex").read_text()
    assert run("verify", "out.json").startswith("Verified")
    (tmp_path / "out.json").write_text((tmp_path / "out.json").read_text().replace('"3.000"', '"3.010"'))
    assert "3.010, but it is 3.000" in run("verify", "out.json", status=1)
    assert "would be lost" in run(
        "solve", "k", "--items", "items.csv", "--budget", "4", "--output", "items.csv", status=1
    )
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert (
        json.loads(run("grade", "log(k)", "--items", "-", "--budget", "4", "--candidate", "3,1", "--json"))["regret"]
        == "0"
    )


def test_catalog_sweep_and_bench(run, monkeypatch):
    assert "variable-precision" in run("catalog")
    rows = list(csv.DictReader(io.StringIO(run("sweep", "log(k)", "-p", "3,1", "--budget", "4:12:3"))))
    assert [float(row["kappa_0"]) for row in rows] == pytest.approx([3, 6, 9])
    import symalloc as sa

    suite = [sa.BenchmarkProblem("log(k)", [3, 1], 4)]
    monkeypatch.setattr("symalloc.studies.benchmarking.benchmark.built_in_suite", lambda: suite)
    assert [row["solver"] for row in json.loads(run("bench", "--json"))["rows"]] == [
        "SLSQP",
        "trust-constr",
        "CVXPY/Clarabel",
    ]


def test_a_missing_extra_says_what_to_install(run, monkeypatch):
    for module in ("matplotlib.figure", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    assert 'pip install "matplotlib"' in run("figures", "out", status=1)
    assert "dask[distributed]" in run("sweep", *EXAMPLE, "--digits", "5", "--scheduler", "tcp://127.0.0.1:1", status=1)


def test_help_does_not_import_sympy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "symalloc", "solve", "--help"], capture_output=True, text=True
    )
    assert "--budget" in done.stdout and "sympy" not in done.stderr and "numpy" not in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_long_work_cleanly():
    script = "import sys, symalloc.cli as c, symalloc.results.solve; print(flush=True); sys.exit(c.main())"
    arguments = ["solve", "example2", "-p", ",".join(map(str, range(1, 3000))), "--budget", "9000", "--digits", "20000"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A background shell hands its children an ignored SIGINT.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([sys.executable, "-c", script, *arguments], **options) as process:
        process.stdout.readline()
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1].strip() == "Interrupted." and process.returncode == 130
