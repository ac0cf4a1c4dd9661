#pragma once

#include <array>
#include <unordered_map>
#include <vector>

#include "distribution/wire/wire_reader.hpp"
#include "vm/support/callback.hpp"
#include "vm/term/shared.hpp"

namespace purlin::distribution {

/// A whole message, valid during the call that it is given to.
struct WireMessage {
    /// The control term, and the payload if there is one.
    Bytes terms;
    bool has_version_bytes;
    std::span<const vm::Term> cached_atoms;
    /// The buffer of a message that has one to itself, for its binaries to share.
    vm::Buffer* source;
};

/// Turns the bytes of a connection into messages: splits frames, joins fragments and keeps the atom cache.
/// The bulk of a large frame is read straight to where it will stay.
class FrameReader {
public:
    using Sink = vm::FunctionRef<void(const WireMessage&)>;

    FrameReader();

    /// Where the next bytes belong; never empty.
    std::span<uint8_t> space();
    /// Takes `count` bytes that were put in `space()`. Throws ProtocolError or std::bad_alloc, after which
    /// the reader is of no further use.
    void commit(size_t count, Sink sink);
    /// Copies `bytes` in, for callers that do not read from a descriptor.
    void feed(Bytes bytes, Sink sink);

private:
    static constexpr size_t inbox_bytes = size_t{64} << 10;
    static constexpr size_t cache_entries = 2048;

    /// A message that is too large for the inbox, or comes in fragments.
    struct Assembly {
        void reserve(size_t wanted);

        vm::Ref<vm::Buffer> buffer;
        size_t size = 0;
        uint64_t sequence = 0;
        uint64_t fragments_left = 0;  // 0 for a frame that is no fragment
        size_t terms_offset = 0;      // 0 until the atoms of the first fragment have been read
        std::vector<vm::Term> atoms;
    };

    void drain_inbox(Sink sink);
    size_t begin_assembly(Bytes start, size_t length);
    void finish_frame(Sink sink);
    void emit(Bytes frame, vm::Buffer* source, Sink sink);
    void read_atoms(WireReader& reader, std::vector<vm::Term>& atoms);

    vm::Ref<vm::Buffer> inbox_;
    size_t filled_ = 0;
    Assembly large_frame_;
    std::unordered_map<uint64_t, Assembly> sequences_;
    Assembly* current_ = nullptr;  // takes the next `missing_` bytes
    size_t missing_ = 0;
    bool fragment_likely_ = false;
    std::array<vm::Term, cache_entries> atom_cache_{};
    std::vector<vm::Term> atoms_;
};

}  // namespace purlin::distribution
