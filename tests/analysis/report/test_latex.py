import subprocess

import pytest

from analysis.report.answer import Row, Table
from analysis.report.latex import latex_table
from analysis.report.results import Results
from analysis.report.run_answer import ranked_table
from tests.analysis.sample_run import write_run

NAME = r"[50%] \input{x} a_b & $c^2$ #1 ~<|>"


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    run = write_run(
        tmp_path_factory.mktemp("latex"), {"plan": NAME, "valid": False}, {"late_s": 5}, {"lambda": 0.05}
    )
    return latex_table(ranked_table(Results.read([run])))


def test_a_name_cannot_add_a_cell_or_a_command(table):
    rows = [line for line in table.splitlines() if line.endswith(r" \\")]
    assert len(rows) == 4
    assert len({row.replace(r"\&", "").count("&") for row in rows}) == 1
    plain = table.replace(r"\allowbreak{}", "")
    assert r"[50\%] \textbackslash{}input\{x\} a\_b \& \$c\textasciicircum{}2\$ \#1" in plain


def test_doubtful_rows_are_marked(table):
    assert table.count(r"$^\dag$") == 2
    assert r"$^\dag$ not valid" in table


def test_a_table_too_wide_for_the_page_goes_on_in_another():
    figures = [f"{number}.000 to 9.000" for number in range(8)]
    text = latex_table(Table("Wide", ["Series", *"abcdefgh"], [Row(["the name", *figures])]))
    assert text.count("the name") == text.count(r"\toprule") == 2
    assert [text.count(figure) for figure in figures] == [1] * 8


@pytest.mark.heavy
def test_latex_prints_the_name_as_it_stands(table, tmp_path):
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}\tiny"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{table}\\end{{document}}")
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, capture_output=True)
    printed = subprocess.run(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, capture_output=True, text=True)
    assert r"[50%] \input{x}" in printed.stdout
