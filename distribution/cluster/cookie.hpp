#pragma once

#include <cstdint>
#include <string>

#include "vm/world/world.hpp"

namespace purlin::distribution {

// These throw std::runtime_error, naming the file and the cause but never the cookie.

/// The cookie in `path`, less trailing white space. A missing file is created, with a random cookie and mode
/// 0400; one that others can read or write is refused.
std::string read_cookie_file(vm::World& world, const std::string& path);

/// The cookie in `path` if that is not empty, else $PURLIN_COOKIE, else the one in the home folder.
std::string find_cookie(vm::World& world, const std::string& path);

/// Fit for secrets.
uint32_t random_word(vm::World& world);

}  // namespace purlin::distribution
