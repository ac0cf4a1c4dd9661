#pragma once

namespace purlin::vm {
class NativeTable;
}

namespace purlin::stdlib {

/// Adds the natives that compute with terms or store them: everything but processes, code and the OS.
void register_data_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
