#include <cpuid.h>

#include "vm/baseline/baseline.hpp"
#include "vm/baseline/x86/writer.hpp"
#include "vm/codegen/code_space.hpp"

namespace purlin::vm {

std::span<const uint8_t> install_baseline_code(Function& function, CodeSpace& space, Counting counting) {
    x86::Writer writer(function, counting);
    const std::vector<uint8_t>& bytes = writer.write();
    const uint8_t* place = space.reserve(bytes.size());
    if (!place) return {};
    space.publish(place, bytes);
    writer.install(place);
    return {place, bytes.size()};
}

std::string processor_features() {
    std::string features;
    for (const unsigned leaf : {1U, 7U, 0x80000001U}) {
        std::array<unsigned, 4> words{};
        __get_cpuid_count(leaf, 0, words.data(), &words[1], &words[2], &words[3]);
        if (leaf == 1) words[1] = 0;  // the number of the core
        features.append(reinterpret_cast<const char*>(words.data()), sizeof words);
    }
    return features;
}

}  // namespace purlin::vm
