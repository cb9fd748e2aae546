"""What `gateway` exports, and that its manual is true."""

import doctest
import re
import subprocess
import sys

import numpy as np
import pytest

import gateway
from tests.support import wire
from tests.support.physics import angle
from tests.support.programs import ROOT, invoke

MANUAL = (ROOT / "docs" / "python.md").read_text("utf-8")


def test_importing_the_package_loads_nothing_else():
    program = "import sys, gateway; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    heavy = ("gateway", "numpy", "pydantic", "asyncio", "orientation")
    assert [name for name in done.stdout.split() if name.startswith(heavy)] == ["gateway"]


def test_every_exported_name_exists_and_is_documented():
    assert [name for name in gateway.__all__ if not getattr(gateway, name).__doc__] == []
    assert [name for name in gateway.__all__ if f"`{name}" not in MANUAL] == []
    assert not hasattr(gateway, "Connection")


def test_the_examples_run(tmp_path, monkeypatch):
    pytest.importorskip("pandas", reason="pandas is not installed")
    monkeypatch.chdir(tmp_path)
    # The page's scripts and its configuration become files, and its command runs in its turn.
    for text, name in re.findall(r"```python\n(# (\w+\.py)\n.*?)```", MANUAL, re.DOTALL):
        (tmp_path / name).write_text(text)
    (tmp_path / "gateway.yaml").write_text(re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[0])
    page = re.sub(r"\$ dis-gateway (.*)", r'>>> _ = invoke(*"\1".split())\n', MANUAL)
    examples = doctest.DocTestParser().get_doctest(page, {"invoke": invoke}, "python.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples, clear_globs=False)
    assert (failed, attempted > 20) == (0, True)

    # The page says that a receiver dead-reckons the target along its circle.
    now, later = (wire.read_state(examples.globs["target"](s).data) for s in (20, 21))
    position, attitude = now.reckoned(1.0)
    assert np.linalg.norm(position - later.position) < 0.2
    assert angle(attitude, later.attitude) < 1e-3
