#pragma once

namespace purlin::vm {
class NativeTable;
}

namespace purlin::stdlib {

/// Adds the natives that compute with terms, and the simple stores: atomics and persistent terms.
void register_data_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
