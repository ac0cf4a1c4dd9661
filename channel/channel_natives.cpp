#include "channel/channel_natives.hpp"
#include "channel/jobs/job_os_natives.hpp"
#include "channel/lines/lines_natives.hpp"
#include "channel/logs/log_natives.hpp"
#include "channel/nats/nats_natives.hpp"
#include "channel/pubsub/core.hpp"
#include "channel/schema/schema_natives.hpp"
#include "channel/store/store_natives.hpp"

namespace purlin::channel {

void register_channel_natives(vm::NativeTable& table) {
    register_core_natives(table);
    register_schema_natives(table);
    register_store_natives(table);
    register_nats_natives(table);
    register_capture_natives(table);
    register_lines_natives(table);
    register_stdio_natives(table);
    register_job_os_natives(table);
}

}  // namespace purlin::channel
