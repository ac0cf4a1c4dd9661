#pragma once

#include <optional>
#include <string>

#include "vm/process/runtime.hpp"
#include "vm/term/heap.hpp"

namespace purlin::stdlib {

/// How a node spells file names, arguments and variables to the OS. Change it only before the node starts.
class NativeText final : public vm::Service {
public:
    /// What listing a folder does about a name that is not UTF-8.
    enum class OnInvalid : uint8_t { warning, ignore, error };

    explicit NativeText(vm::Runtime& runtime);

    /// The bytes for an atom or a deep list of characters; a binary stands for itself. Nothing for
    /// any other term, a character that the encoding lacks, or a NUL.
    std::optional<std::string> encode(vm::Term text) const;
    /// The characters of `bytes`. What is not valid UTF-8 is read as Latin-1.
    vm::Term decode(vm::Heap& heap, std::string_view bytes) const;

    bool utf8;  // by default, whether the locale is
    OnInvalid on_invalid = OnInvalid::warning;
    /// Whether lists of any Unicode characters, and not only Latin-1, print as strings.
    bool prints_unicode = false;

private:
    bool append(std::string& bytes, int64_t character) const;
    bool append_atom(std::string& bytes, vm::Term atom) const;
};

}  // namespace purlin::stdlib
