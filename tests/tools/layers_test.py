"""The check that layers and their folders depend one way."""
# otp: 25
import sys
from pathlib import Path

from command import CommandTest

CHECK = Path(__file__).resolve().parents[2] / "tools/check_layers.py"


class LayersTest(CommandTest):
    def assert_faults(self, *faults: str) -> None:
        self.assertEqual(self.execute(sys.executable, CHECK, self.folder, status=1).stderr.splitlines(), list(faults))

    def test_only_a_use_of_a_higher_layer_is_reported(self) -> None:
        self.write("channel/purlin_high.erl", "f() -> purlin_low:f().\n")
        self.write("channel/high.cpp", '#include "vm/low.hpp"\n')
        self.write("stdlib/os/purlin_low.erl", "% purlin_high:f()\nf() -> purlin_high:f().\n")
        self.write("vm/low.hpp", '#include "stdlib/os/x.hpp"\n#include "tests/x.hpp"\n')
        self.assert_faults("vm/low.hpp:1: vm/. must not use stdlib/os", "vm/low.hpp:2: vm/. must not use tests/.",
                           "stdlib/os/purlin_low.erl:2: stdlib/os must not use channel/.")

    def test_a_folder_includes_only_itself_and_lower_folders(self) -> None:
        self.write("vm/term/a.cpp", '#include "vm/support/x.hpp"\n#include "vm/term/x.hpp"\n'
                                    '#include "vm/process/x.hpp"\n#include "vm/assembly.hpp"\n')
        self.assert_faults("vm/term/a.cpp:3: vm/term must not use vm/process",
                           "vm/term/a.cpp:4: vm/term must not use vm/.")

    def test_a_nested_folder_counts_as_its_parent(self) -> None:
        self.write("vm/world/a.cpp", '#include "vm/world/linux/x.hpp"\n')
        self.write("vm/world/linux/b.cpp", '#include "vm/world/x.hpp"\n#include "vm/baseline/x86/x.hpp"\n')
        self.assert_faults("vm/world/linux/b.cpp:2: vm/world must not use vm/baseline")

    def test_calls_types_and_funs_of_a_higher_folder_are_reported(self) -> None:
        self.write("channel/jobs/purlin_high.erl", "f() -> purlin_low:f().\n")
        self.write("channel/logs/purlin_low.erl", 'f() -> "purlin_high:f()".\ng() -> purlin_low:f(purlin_high:f()).\n'
                                                  "-type t() :: purlin_high:t().\nh() -> fun purlin_high:f/0.\n")
        self.assert_faults(*(f"channel/logs/purlin_low.erl:{line}: channel/logs must not use channel/jobs"
                             for line in (2, 3, 4)))

    def test_a_folder_must_be_in_the_order(self) -> None:
        self.write("stdlib/attic/a.cpp", "")
        self.assert_faults("stdlib/attic/a.cpp: stdlib/attic is missing from the order in tools/check_layers.py")

    def test_only_the_world_reads_clocks(self) -> None:
        reads = ["clock_gettime(CLOCK_MONOTONIC, &t);", "read_clock(id);", "std::chrono::steady_clock::now();",
                 "gettimeofday(&t, nullptr);", "time(nullptr);", "std::time(&t);"]
        for path in ("vm/world/linux/a.cpp", "tools/cli/a.cpp", "channel/logs/a.cpp"):
            self.write(path, "\n".join(reads))
        self.write("stdlib/time/a.cpp", 'f("clock_gettime", start_time(), event.time());  // time(nullptr)\n')
        self.assert_faults(*(f"channel/logs/a.cpp:{line + 1}: only vm/world may read a clock"
                             for line in range(len(reads))))

    def test_only_the_world_draws_randomness(self) -> None:
        for path in ("vm/world/a.cpp", "distribution/node/a.cpp"):
            self.write(path, "getrandom(bytes, 4, 0);\nstd::random_device device;\narc4random_uniform(26);\n")
        self.assert_faults(*(f"distribution/node/a.cpp:{line}: only vm/world may draw randomness"
                             for line in (1, 2, 3)))

    def test_only_the_jit_includes_llvm(self) -> None:
        for path in ("vm/jit/llvm/a.cpp", "vm/jit/a.cpp"):
            self.write(path, '#include <llvm/IR/Module.h>\n#include "llvm-c/Core.h"\n')
        self.assert_faults(*(f"vm/jit/a.cpp:{line}: only vm/jit/llvm may include LLVM" for line in (1, 2)))
