"""The check that layers depend one way."""
# otp: 25
import sys
from pathlib import Path

from command import CommandTest

CHECK = Path(__file__).resolve().parents[2] / "tools/check_layers.py"


class LayersTest(CommandTest):
    def test_only_a_use_of_a_higher_layer_is_reported(self) -> None:
        self.write("channel/purlin_high.erl", "f() -> purlin_low:f().\n")
        self.write("channel/high.cpp", '#include "vm/low.hpp"\n')
        self.write("stdlib/purlin_low.erl", "% purlin_high:f()\nf() -> purlin_high:f().\n")
        self.write("vm/low.hpp", '#include "stdlib/x.hpp"\n')
        self.assertEqual(self.execute(sys.executable, CHECK, self.folder, status=1).stderr,
                         "vm/low.hpp:1: vm must not use stdlib\nstdlib/purlin_low.erl:2: stdlib must not use channel\n")
