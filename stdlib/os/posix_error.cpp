#include "stdlib/os/posix_error.hpp"

#include <cctype>
#include <cerrno>
#include <cstring>
#include <string>

#include "vm/term/atom.hpp"

namespace purlin::stdlib {

using namespace vm;

Term posix_atom(int error) {
    if (error == ENOTSUP) return "enotsup"_atom;  // which libc calls EOPNOTSUPP
    const char* known = strerrorname_np(error);
    std::string name = known ? known : "unknown";
    for (char& letter : name) letter = static_cast<char>(std::tolower(letter));
    const Term interned = intern(name);
    return interned.is_none() ? atom::system_limit : interned;
}

Term posix_error(Heap& heap, int error) { return heap.make_tuple(atom::error, posix_atom(error)); }

}  // namespace purlin::stdlib
