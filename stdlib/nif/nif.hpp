#pragma once

namespace purlin::vm {
class NativeTable;
}

namespace purlin::stdlib {

/// Adds erlang:load_nif/2.
void register_nif_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
