#pragma once

#include "vm/code/export_table.hpp"

namespace purlin::stdlib {

/// What erlang:is_builtin/3 answers on the stock VM, on which tools such as xref rely. `is_native` says
/// whether Purlin supplies the function in C++.
bool is_stock_builtin(const vm::Mfa& mfa, bool is_native, vm::Release release);

}  // namespace purlin::stdlib
