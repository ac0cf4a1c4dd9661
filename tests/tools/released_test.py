"""The examples of the first release, which smoke_test.py and embed/example_test.py run, stay as they were."""
# otp: 25
import hashlib
import unittest

from manual import ROOT

# As of commit 257061a. To change an example, first move its released form under tests/, and run it from there.
RELEASED = {
    "examples/cluster.erl": "7fd826e27070fc1cc628f74a854cebeafc7a368307148b675fed9a4fa860cef9",
    "examples/embed/CMakeLists.txt": "9be19a5c44aedb0ec6a4b272985b5f5ac33785285b1d4bca3473ed2174e47569",
    "examples/embed/embed.cpp": "4371105253342c69e150e2da1f3bc192ea08c3f5d335a083de5dd44f6ed7923b",
}


class ReleasedTest(unittest.TestCase):
    def test_the_released_examples_are_unchanged(self) -> None:
        self.assertEqual({path: hashlib.sha256((ROOT / path).read_bytes()).hexdigest() for path in RELEASED}, RELEASED)
