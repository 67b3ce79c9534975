"""Every Python example in the README and the manual runs as it is written."""

import re
from contextlib import nullcontext
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]
# The warnings that a page tells its reader of. Any other is an error.
WARNINGS = {"from-qiskit-experiments": "duration and sigma of x12"}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_their_assertions_hold(page, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    warning = WARNINGS.get(page.stem)
    with pytest.warns(UserWarning, match=warning) if warning else nullcontext():
        for block in BLOCK.findall(page.read_text(encoding="utf-8")):
            exec(compile(block, str(page), "exec"), names)
    # Qiskit Experiments only logs a job or an analysis that fails on its thread.
    assert not [record for record in caplog.records if record.name.startswith("qiskit_exp")]
