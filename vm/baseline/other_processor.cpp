// Built in place of x86/ for a processor that has no baseline tier.

#include <sys/auxv.h>

#include "vm/baseline/baseline.hpp"

namespace purlin::vm {

std::span<const uint8_t> install_baseline_code(Function& /*function*/, CodeSpace& /*space*/,
                                               Counting /*counting*/) {
    return {};
}

std::string processor_features() {
    return std::to_string(getauxval(AT_HWCAP)) + " " + std::to_string(getauxval(AT_HWCAP2));
}

}  // namespace purlin::vm
