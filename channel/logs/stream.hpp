#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

#include "vm/term/atom.hpp"

namespace purlin::channel {

/// A rank's two outputs. Each value is its descriptor's number less one.
enum class Stream : uint8_t { out, err };

inline constexpr std::array streams = {Stream::out, Stream::err};

constexpr size_t index_of(Stream stream) { return static_cast<size_t>(stream); }
constexpr int descriptor_of(Stream stream) { return static_cast<int>(stream) + 1; }
constexpr std::string_view name_of(Stream stream) { return stream == Stream::out ? "stdout" : "stderr"; }

inline vm::Term atom_of(Stream stream) {
    using vm::operator""_atom;
    return stream == Stream::out ? "stdout"_atom : "stderr"_atom;
}
inline std::optional<Stream> stream_named(vm::Term atom) {
    for (const Stream stream : streams)
        if (atom == atom_of(stream)) return stream;
    return std::nullopt;
}

}  // namespace purlin::channel
