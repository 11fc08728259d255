import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.studies import study

import famm_core as famm
from famm_cli import main
from famm_cli.files import term_file_name, write_csv


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = study(points=24, gaps=0.05)
    table = pd.DataFrame(data["Y"]).add_prefix("Y_").assign(u=data["u"], g=np.char.add("=λ", data["g"]))
    table.to_csv("wide.csv", index=False)
    return table


def files():
    return sorted(path.name for path in Path().iterdir())


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "famm_cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "predict" in done.stdout
    assert "famm_cli" in done.stderr and "numpy" not in done.stderr and "famm_core" not in done.stderr


def test_fit_writes_what_python_gives_and_predict_reads_it(capsys):
    assert main(["fit", "wide.csv", "Y ~ u + re(g)", "--out", "out", "--t-basis", "6"]) == 0
    model = famm.fit("Y ~ u + re(g)", famm.read("wide.csv"), t_basis={"k": 6})
    pd.testing.assert_frame_equal(pd.read_csv("out/coef-02-u.csv"), model.coef("u"))
    assert Path("out/coef-03-re-g.csv").read_bytes().startswith("\ufeffg,t,".encode())
    assert pd.read_csv("out/coef-03-re-g.csv").g.str.startswith("'=λ").all()
    assert "<h2>Diagnostics" in Path("out/report.html").read_text("utf-8")
    assert main(["predict", "out", "wide.csv", "--out", "new.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("new.csv").estimate, np.asarray(model.fitted()).ravel())
    assert main(["fit", "wide.csv", "Y ~ u", "--out", "out"]) == 1
    assert "--force" in capsys.readouterr().err


def test_an_input_is_never_replaced(capsys):
    Path("wide.csv").rename("coef-01-data.csv")
    assert main(["fit", "coef-01-data.csv", "Y ~ u", "--out", ".", "--force"]) == 1
    assert "is an input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fit", "none.csv", "Y ~ u", "--out", "a/b"], "none.csv"),
        (["fit", "wide.csv", "Y ~ uu", "--out", "a/b"], "uu"),
        (["fit", "wide.csv", "Y ~ u", "--out", "wide.csv"], "it is a file"),
        (["fit", "wide.csv", "Y ~ u", "--family", "gauss"], "gaussian"),
        (["predict", "wide.csv", "wide.csv", "--out", "p.csv"], "wide.csv"),
        (["demo", "--out", "figure.doc"], ".png"),
    ],
)
def test_a_mistake_gives_one_message_and_leaves_nothing(arguments, cause, capsys):
    assert main(arguments) == 1
    message = capsys.readouterr().err
    assert message.count("famm: ") == 1 and cause in message
    assert files() == ["wide.csv"]


def test_an_interrupted_write_leaves_nothing(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(famm.Model, "report", interrupt)
    assert main(["fit", "wide.csv", "Y ~ u", "--out", "out"]) == 130
    assert files() == ["wide.csv"]


def test_a_fit_that_did_not_converge_says_so(capsys):
    assert main(["fit", "wide.csv", "Y ~ u + re(g)", "--max-iterations", "1"]) == 3
    assert "did not converge" in capsys.readouterr().err


def test_the_demo_runs_twice_without_overwriting():
    Path("famm-demo.png").write_text("mine")
    assert main(["demo"]) == 0
    assert Path("famm-demo.png").read_text() == "mine"
    assert Path("famm-demo-2.png").read_bytes().startswith(b"\x89PNG")


def test_inspect_counts_gaps_on_an_ascii_console(table, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["inspect", "wide.csv", "--grid", "0:2:24"]) == 0
    text = console.buffer.getvalue().decode()
    assert f"48 curves on 24 points from 0 to 2; {table.isna().sum().sum()} points missing" in text
    assert "factor with 8 levels: =\\u03bb" in text


def test_plugins_are_listed(capsys):
    assert main(["plugins"]) == 0
    assert "blocked" in capsys.readouterr().out


def test_formulas_are_neutralised_and_numbers_kept():
    file = io.StringIO()
    write_csv(pd.DataFrame({"@a": ["-1+2", "-1.5", " =x", "b"], "n": [-1, -2, 3, 4]}), file)
    assert file.getvalue().splitlines() == ["'@a,n", "'-1+2,-1", "-1.5,-2", "' =x,3", "b,4"]


def test_file_names_are_distinct_and_portable():
    names = [term_file_name(k, label) for k, label in enumerate(["a", "A", "../CON", "λ", 'ff(X, "s<t")'])]
    assert len({name.casefold() for name in names}) == 5
    assert not set("".join(names)) & set('/\\<>:"|?* ')


def test_inspect_shows_guesses_and_draws_several_files(table, capsys):
    for row in range(3):
        Path(f"m{row}.csv").write_text(f"time;y\n0,5;1\n1,5;{row}\n2,5;-1\n")
    arguments = ["inspect", "m0.csv", "--t", "time", "m1.csv", "m2.csv", "--since", "start", "--na", "y=-1"]
    assert main([*arguments, "--plot", "curves.png"]) == 0
    shown = capsys.readouterr().out
    assert "3 curves on 3 points from 0 to 2; 3 points missing" in shown
    assert "m0.csv, m1.csv, m2.csv: The comma marks decimals." in shown
    assert Path("curves.png").read_bytes().startswith(b"\x89PNG")
    assert main([*arguments, "--plot", "curves.png"]) == 1
    assert main(["inspect", "wide.csv", "--no-transpose"]) == 0


def test_the_report_keeps_warnings_references_and_names_in_any_script(table, capsys):
    table.assign(组别=["saline", "vehicle"] * 24, вес=table.u.mask(table.index == 0, -999)).to_csv(
        "named.csv"
    )
    assert (
        main(["fit", "named.csv", "--out", "out", "Y ~ вес + 组别", "--cov", "cluster", "--cluster", "g"])
        == 0
    )
    assert "Glyph" not in capsys.readouterr().err
    assert Path("out/coef-02-вес.csv").exists()
    for name in ("report.html", "summary.txt"):
        text = Path("out", name).read_text("utf-8")
        assert all(part in text for part in ("-999 looks like", "8 clusters", "组别 = saline"))


def test_redirected_predictions_are_in_utf_8(monkeypatch, capsys):
    Path("long.csv").write_text(
        "id,t,y\n" + "".join(f"{i},{t},{t * 7 % 5 + len(i)}\n" for i in ("α", "bb") for t in range(25)),
        "utf-8",
    )
    assert main(["fit", "long.csv", "y ~ 1", "--curve", "id", "--t", "t", "--out", "out"]) == 0
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["predict", "out", "long.csv", "--curve", "id", "--t", "t"]) == 0
    assert "α".encode() in console.buffer.getvalue()
