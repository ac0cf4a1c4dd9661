#pragma once

#include <cstddef>

namespace purlin::vm {
class NativeTable;
class Runtime;
}  // namespace purlin::vm

namespace purlin::stdlib {

void register_ets_natives(vm::NativeTable& table);

struct EtsUsage {
    size_t tables;
    size_t bytes;
};
EtsUsage ets_usage(vm::Runtime& runtime);

}  // namespace purlin::stdlib
