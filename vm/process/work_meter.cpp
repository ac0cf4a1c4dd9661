#include "vm/process/work_meter.hpp"

namespace purlin::vm {

Result restart_yielding(Process& self, NativeFunction native, std::span<const Term> arguments) {
    return run_yielding(self, [&self, native, kept = std::vector(arguments.begin(), arguments.end())] {
        return native(self, kept.data());
    });
}

}  // namespace purlin::vm
