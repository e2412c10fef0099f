"""A study's check fails when a figure moves, and the manual holds what the studies wrote."""

import json
from argparse import Namespace

import numpy as np
import pytest

from validation import __main__, _tables
from validation._tables import Estimate, blocks, checksum, disagreement, report
from validation.papers.selesnick import paper

RECORD = np.random.default_rng(0).normal(10, 1, 100)
BUMPS = ["selesnick", "--only", "bumps", "--quick", "--check"]


@pytest.mark.parametrize("name", blocks())
def test_a_table_of_the_manual_is_as_its_study_wrote_it(name):
    _, block = blocks()[name]
    assert checksum(block[2]) == block[3], "run its study with --write"


def test_every_record_belongs_to_a_table():
    assert {file.stem for file in _tables.RECORDS.iterdir()} <= blocks().keys()


@pytest.mark.parametrize("count", [4, 25, 100])
def test_the_tolerance_is_three_standard_errors_of_the_run(count):
    error = RECORD.std() / count**0.5
    assert not disagreement(Estimate(RECORD[:count] + 2.5 * error, ".3f"), RECORD)
    assert "but it was" in disagreement(Estimate(RECORD[:count] - 3.6 * error, ".3f"), RECORD)


def test_a_figure_with_no_spread_may_move_by_its_last_digit():
    assert not disagreement(Estimate([0.508], ".0%"), np.array([0.5]))
    assert disagreement(Estimate([0.512], ".0%"), np.array([0.5]))
    assert disagreement(Estimate([1, 1, 0], ".2f"), np.ones(50))


def test_a_figure_is_held_to_the_papers_only_if_that_is_claimed():
    assert not disagreement(Estimate(RECORD, paper=12), RECORD)
    assert not disagreement(Estimate(RECORD, paper=10.3, paper_trials=100), RECORD)
    assert "the paper has 12" in disagreement(Estimate(RECORD, paper=12, paper_trials=100), RECORD)


def test_divergence_is_a_failure_unless_it_was_usual():
    assert disagreement(Estimate([np.inf]), RECORD)
    assert disagreement(Estimate([1.0]), np.full(5, np.inf))
    assert not disagreement(Estimate([np.inf]), np.array([1, np.inf, 2]))


def test_what_is_written_passes_its_check_until_it_is_edited(tmp_path, monkeypatch):
    monkeypatch.setattr(_tables, "DOCS", tmp_path)
    monkeypatch.setattr(_tables, "RECORDS", tmp_path)
    (page := tmp_path / "page.md").write_text("Before\n<!-- table: t -->\n<!-- end:  -->\nAfter\n")

    def failures(name, *, write=False, label="row"):
        args = Namespace(write=write, check=not write, checked=0, failures=[])
        report(args, name, "Caption.", ["", "Mean"], [[label, Estimate([1, 2.5], ".2f")]])
        return " ".join(args.failures)

    assert "no page" in failures("other", write=True)
    assert not failures("t", write=True) and not failures("t")
    text = page.read_text()
    assert text.startswith("Before\n") and "| row | 1.75 |" in text and text.endswith("\nAfter\n")
    assert json.loads((tmp_path / "t.json").read_text()) == {"row: Mean": [1, 2.5]}
    assert "no record" in failures("t", label="new")
    page.write_text(text.replace("1.75", "1.57"))
    assert "not the one that the study wrote" in failures("t")


def test_a_study_fails_when_the_library_changes_its_figures(tmp_path, monkeypatch):
    __main__.main([*BUMPS, "--out", str(tmp_path)])
    monkeypatch.setattr(paper.cr.thresholds, "atan", paper.cr.thresholds.log)
    with pytest.raises(SystemExit, match="selesnick-bumps, atan: RMSE"):
        __main__.main([*BUMPS, "--out", str(tmp_path)])


def test_a_check_of_nothing_fails_and_a_quick_run_is_not_written(tmp_path, capsys):
    with pytest.raises(SystemExit, match="no figure to check"):
        __main__.main(["selesnick", "--only", "sdplib", "--check", "--out", str(tmp_path)])
    with pytest.raises(SystemExit):
        __main__.main(["wipf", "--quick", "--write"])
    assert "a full run" in capsys.readouterr().err
