#pragma once

#include "tools/cli/options.hpp"

namespace purlin::cli {

/// Splits `text` at white space as `erl` splits ERL_FLAGS and argument files: quotes and backslashes keep a
/// word together, and # starts a comment.
Arguments split_words(std::string_view text);

/// `arguments` with each -args_file replaced by its contents and, given `with_environment`, between
/// ERL_AFLAGS and ERL_FLAGS and ERL_ZFLAGS. What follows -extra in any of them is gathered at the end.
Arguments expand_erl_words(const Arguments& arguments, bool with_environment);

}  // namespace purlin::cli
