#include "distribution/cluster/cookie.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstdlib>
#include <stdexcept>
#include <system_error>

#include "vm/support/descriptor.hpp"
#include "vm/support/environment.hpp"
#include "vm/term/atom.hpp"

namespace purlin::distribution {
namespace {

[[noreturn]] void refuse(const std::string& path, const std::string& problem) {
    throw std::runtime_error("the cookie file " + path + " " + problem);
}

[[noreturn]] void refuse_with_errno(const std::string& path, const char* action) {
    const int error = errno;
    refuse(path, std::string("cannot be ") + action + ": " + std::generic_category().message(error));
}

/// The file appears whole or not at all, so nodes that start together agree on one cookie.
void create_cookie_file(vm::World& world, const std::string& path) {
    constexpr size_t letters = 32;
    std::string cookie(letters, ' ');
    std::ranges::generate(cookie,
                          [&] { return static_cast<char>('A' + random_word(world) % ('Z' - 'A' + 1)); });

    std::string draft = path + ".XXXXXX";
    const vm::Descriptor file(mkostemp(draft.data(), O_CLOEXEC));
    if (!file) refuse_with_errno(path, "created");
    const bool made = write(file.get(), cookie.data(), letters) == letters &&
                      fchmod(file.get(), S_IRUSR) == 0 &&
                      (link(draft.c_str(), path.c_str()) == 0 || errno == EEXIST);
    const int error = errno;
    unlink(draft.c_str());
    errno = error;
    if (!made) refuse_with_errno(path, "created");
}

std::string checked_cookie(std::string cookie, const std::string& source) {
    cookie.erase(cookie.find_last_not_of(" \r\n") + 1);
    if (cookie.empty()) throw std::runtime_error(source + " is empty");
    if (cookie.size() > vm::max_atom_characters ||
        !std::ranges::all_of(cookie, [](char letter) { return letter >= ' ' && letter <= '~'; }))
        throw std::runtime_error(source + " must hold one line of at most 255 printable ASCII characters");
    return cookie;
}

}  // namespace

std::string read_cookie_file(vm::World& world, const std::string& path) {
    if (access(path.c_str(), F_OK) != 0 && errno == ENOENT) create_cookie_file(world, path);
    const vm::Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
    struct stat status{};
    if (!file || fstat(file.get(), &status) != 0) refuse_with_errno(path, "read");
    if (!S_ISREG(status.st_mode)) refuse(path, "is not a regular file");
    if ((status.st_mode & (S_IRWXG | S_IRWXO)) != 0)
        refuse(path, "is open to other users; restrict it with chmod 400");

    std::string text(2 * vm::max_atom_characters, '\0');
    const ssize_t size = read(file.get(), text.data(), text.size());
    if (size < 0) refuse_with_errno(path, "read");
    text.resize(static_cast<size_t>(size));
    return checked_cookie(std::move(text), "the cookie file " + path);
}

std::string find_cookie(vm::World& world, const std::string& path) {
    if (!path.empty()) return read_cookie_file(world, path);
    if (std::string given = vm::environment_variable("PURLIN_COOKIE"); !given.empty())
        return checked_cookie(std::move(given), "PURLIN_COOKIE");
    const std::string home = vm::environment_variable("HOME");
    if (home.empty()) throw std::runtime_error("there is no cookie: set PURLIN_COOKIE or HOME");

    // Stock nodes fall back on the second file too, and both kinds of node must find the same cookie.
    const std::string usual = home + "/.erlang.cookie";
    const std::string config = vm::environment_variable("XDG_CONFIG_HOME");
    const std::string other = (config.empty() ? home + "/.config" : config) + "/erlang/.erlang.cookie";
    const bool only_other = access(usual.c_str(), F_OK) != 0 && access(other.c_str(), F_OK) == 0;
    return read_cookie_file(world, only_other ? other : usual);
}

uint32_t random_word(vm::World& world) {
    std::array<uint8_t, sizeof(uint32_t)> bytes{};
    world.fill_random(bytes);
    return std::bit_cast<uint32_t>(bytes);
}

}  // namespace purlin::distribution
