#pragma once

namespace purlin::cli {

/// From now on, a fault or an abort says which Erlang process and function were running before it ends the
/// OS process. A signal that already has a handler, such as a sanitizer's, is left alone.
void report_faults();

}  // namespace purlin::cli
