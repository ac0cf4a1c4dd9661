# otp: 28
import os
import re
import subprocess
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


class CompatibilityPage(unittest.TestCase):
    def test_the_page_counts_what_the_vm_has(self) -> None:
        subprocess.run([ROOT / "tools/compatibility", "--check", os.environ["PURLIN"]], check=True)

    def test_only_debugging_and_driver_loading_are_missing(self) -> None:
        page = (ROOT / "docs/compatibility.md").read_text()
        counts = re.findall(r"(?m)^\| `([\w.]+)` \| (\d+) \| (\d+) \|", page)
        self.assertIn("erlang", [module for module, _, _ in counts])
        incomplete = {module for module, wanted, present in counts if wanted != present}
        self.assertLessEqual(incomplete, {"erts_debug", "erl_ddll"})
