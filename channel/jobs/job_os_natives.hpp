#pragma once

#include "vm/process/native.hpp"

namespace purlin::channel {

void register_job_os_natives(vm::NativeTable& table);

}  // namespace purlin::channel
