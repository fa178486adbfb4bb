from ctrlflow.cli import main


def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    _, alone, assisted = capsys.readouterr().out.split("==")
    assert "Not string stable" in alone and "is not stable" in alone and "a jam has formed" in alone
    assert "marginal" in assisted and "A ring of 20 is stable" in assisted and "no jam" in assisted
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"] * 8
