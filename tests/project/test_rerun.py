"""`make rerun` and the reading of its parameters."""

import json

import pytest

import pairs
import parameters
from common import Problem
from toy import ROOT

KNOWN = {
    "runs": 1000,
    "seed": 0,
    "workers": None,
    "filters": ["UKF", "QUKF"],
    "noise_scale": 1,
    "alpha": 1.0,
    "alphas": (0.1, 1.0),
    "kappa": 0.0,
    "order": 2,
    "guard": True,
    "file": None,
}


def read(text):
    return parameters.checked(parameters.from_words(text), KNOWN)


def test_a_rerun_goes_to_its_own_folder_and_the_command_line_beats_the_file(toy):
    toy.edit("notebooks/04_curve.py", '["UKF"]', '("UKF",)')  # papermill cannot write a tuple
    before = toy.stored()
    (toy / "my.yaml").write_bytes(b"\xef\xbb\xbfruns: 5\r\nnoise_std: 1e-3\r\n")
    settings = "SET=runs=7 filters=[QUKF, CCUKF-6]"
    toy.make("rerun", "NAME=04_curve", "PARAMS=my.yaml", settings, "OUT=my run")
    assert toy.stored() == before
    cells = pairs.code(pairs.read(toy / "my run/04_curve.ipynb"))
    assert cells[2].metadata.tags == ["injected-parameters"]
    assert cells[2].source.startswith("# Parameters\n")  # papermill's own heading
    assert "7 0.001 ['QUKF', 'CCUKF-6']" in cells[3].outputs[0].text
    assert json.loads((toy / "my run/rerun.json").read_text())["results"]["curve"]["runs"] == 7
    assert (toy / "my run/fig01_curve.png").exists()


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("NAME=04", "NAME is one of: 04_curve, 09_verdicts"),
        ("SET=run=5", "unknown parameter 'run'"),
        ("PARAMS=absent.yaml", "cannot read absent.yaml"),
        ("OUT=figures", "the paper's own files"),
        ("OUT=paperlib", "name a new folder"),
    ],
)
def test_a_mistake_stops_before_any_work(toy, word, message):
    assert message in toy.make("rerun", "NAME=04_curve", word, fails=True)
    assert not (toy / "reruns").exists()


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("alpha=1e-3 noise_scale=0.5", {"alpha": 0.001, "noise_scale": 0.5}),
        ("runs=1e3 seed=010", {"runs": 1000, "seed": 10}),
        ("seed=12345678901234567891", {"seed": 12345678901234567891}),
        ("filters=UKF,QCUKF-4 guard=false", {"filters": ["UKF", "QCUKF-4"], "guard": False}),
        ("filters=['UKF']  alphas = [1e-3, 1]", {"filters": ["UKF"], "alphas": (0.001, 1.0)}),
        ("kappa=None workers=2", {"kappa": None, "workers": 2}),
        ("file=logs/my log.csv", {"file": "logs/my log.csv"}),
        ("kappa=-3", {"kappa": -3.0}),
    ],
)
def test_values_read_as_meant(text, meant):
    assert repr(read(text)) == repr(meant)


@pytest.mark.parametrize(
    "text",
    [
        "runs=1",
        "runs=2.5",
        "runs=1,000",
        "runs=2.000",
        "runs=",
        "seed=-1",
        "workers=0",
        "order=7",
        "alpha=0",
        "alpha=none",
        "alpha=0,5",
        "alphas=0,5",
        "alphas=[1,-1]",
        "noise_scale=inf",
        "kappa=nan",
        "guard=maybe",
        "filters=[]",
        "filters=EKF",
        "runs=[2]",
    ],
)
def test_an_impossible_value_is_named(text):
    with pytest.raises(Problem, match=text.partition("=")[0]):
        read(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_read_as_windows_saves_them(tmp_path, encoding):
    text = "# α\r\nalpha:\xa01e-3\r\nfilters:\r\n  - UKF\r\n"
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    given = parameters.from_file(tmp_path / "p.yaml")
    assert parameters.checked(given, KNOWN) == {"alpha": 0.001, "filters": ["UKF"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"runs: 2\nruns: 3\n", "runs is given twice"),
        (b"runs=2\n", "must hold lines"),
        (b"runs: [2\n", "not valid YAML"),
        (b"# \xb5\nruns: 2\n", "not UTF-8"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, content, message):
    (tmp_path / "p.yaml").write_bytes(content)
    with pytest.raises(Problem, match=message):
        parameters.from_file(tmp_path / "p.yaml")


@pytest.mark.parametrize("source", sorted(ROOT.glob("notebooks/*.py")), ids=lambda path: path.stem)
def test_a_real_chapters_defaults_pass_their_own_rules(source):
    known = parameters.defaults(pairs.read(source))
    typed = {k: list(v) if isinstance(v, tuple) else v for k, v in known.items()}
    words = " ".join(f"{name}={value!r}" for name, value in typed.items())
    assert parameters.checked(parameters.from_words(words), known) == known
