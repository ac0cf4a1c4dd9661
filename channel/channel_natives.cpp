#include "channel/channel_natives.hpp"

namespace purlin::channel {

void register_channel_natives(vm::NativeTable& table) {
    register_core_natives(table);
    register_schema_natives(table);
    register_capture_natives(table);
    register_text_natives(table);
}

}  // namespace purlin::channel
