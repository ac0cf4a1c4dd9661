#include "distribution/wire/frame_reader.hpp"

#include "distribution/wire/framing.hpp"
#include "vm/external/external_format.hpp"
#include "vm/term/atom.hpp"
#include "vm/term/text.hpp"

namespace purlin::distribution {
namespace {

// A peer has one sequence open for each process that is sending a large message.
constexpr size_t max_sequences = size_t{1} << 16;

void require(bool condition, const char* reason) {
    if (!condition) throw ProtocolError{reason};
}

bool is_fragment(Bytes frame) {
    return frame.size() >= 2 && frame[0] == vm::external_version &&
           (frame[1] == framing::first_fragment || frame[1] == framing::later_fragment);
}

}  // namespace

FrameReader::FrameReader() : inbox_(vm::Buffer::allocate(inbox_bytes)) {}

void FrameReader::Assembly::reserve(size_t wanted) {
    if (buffer && wanted <= buffer->capacity()) return;
    vm::Ref<vm::Buffer> larger = vm::Buffer::allocate(std::max(wanted, 2 * size));
    if (size != 0) std::memcpy(larger->data(), buffer->data(), size);
    buffer = std::move(larger);
}

std::span<uint8_t> FrameReader::space() {
    if (current_) return current_->buffer->bytes().subspan(current_->size, missing_);
    // Between the fragments of a message, read little more than the header, so as to copy little.
    constexpr size_t glance = 512;
    return inbox_->bytes().subspan(filled_,
                                   fragment_likely_ && filled_ == 0 ? glance : inbox_bytes - filled_);
}

void FrameReader::commit(size_t count, Sink sink) {
    fragment_likely_ = false;
    if (!current_) {
        filled_ += count;
        return drain_inbox(sink);
    }
    current_->size += count;
    if ((missing_ -= count) == 0) finish_frame(sink);
}

void FrameReader::feed(Bytes bytes, Sink sink) {
    while (!bytes.empty()) {
        const std::span<uint8_t> room = space();
        const size_t count = std::min(room.size(), bytes.size());
        std::memcpy(room.data(), bytes.data(), count);
        bytes = bytes.subspan(count);
        commit(count, sink);
    }
}

void FrameReader::drain_inbox(Sink sink) {
    Bytes rest = inbox_->bytes().first(filled_);
    while (rest.size() >= framing::length_bytes) {
        const size_t length = WireReader(rest).read<uint32_t>();
        require(length <= framing::max_message_bytes + framing::fragment_header_bytes, "oversized_frame");
        const Bytes frame =
            rest.subspan(framing::length_bytes, std::min(length, rest.size() - framing::length_bytes));
        if (frame.size() < std::min(length, framing::fragment_header_bytes)) break;

        if (is_fragment(frame) || length > inbox_bytes / 2) {
            const Bytes body = frame.subspan(begin_assembly(frame, length));
            std::ranges::copy(body, current_->buffer->data() + current_->size);
            current_->size += body.size();
            if ((missing_ = length - frame.size()) == 0) finish_frame(sink);
        } else if (frame.size() < length) {
            break;
        } else if (length != 0) {
            emit(frame, nullptr, sink);
        }
        rest = rest.subspan(framing::length_bytes + frame.size());
    }
    std::memmove(inbox_->data(), rest.data(), rest.size());
    filled_ = rest.size();
}

/// Finds room for the frame of `length` bytes that begins with `start`, and returns how many of them to skip.
size_t FrameReader::begin_assembly(Bytes start, size_t length) {
    if (!is_fragment(start)) {
        large_frame_.reserve(length);
        current_ = &large_frame_;
        return 0;
    }
    WireReader header(start.subspan(2));
    const auto sequence = header.read<uint64_t>();
    const auto fragments_left = header.read<uint64_t>();
    const size_t size = length - framing::fragment_header_bytes;

    const auto [entry, is_new] = sequences_.try_emplace(sequence);
    Assembly& assembly = entry->second;
    require(is_new == (start[1] == framing::first_fragment) && fragments_left != 0 &&
                (is_new || fragments_left == assembly.fragments_left - 1),
            "fragment_out_of_order");
    require(sequences_.size() <= max_sequences, "too_many_sequences");
    require(assembly.size + size <= framing::max_message_bytes + 1, "oversized_message");
    assembly.sequence = sequence;
    assembly.fragments_left = fragments_left;

    // No fragment is likely to be larger than the first. Pages that the guess leaves over are never touched.
    constexpr size_t largest_guess = size_t{256} << 20;
    const size_t guess = std::min(std::min<uint64_t>(fragments_left, largest_guess) * size, largest_guess);
    assembly.reserve(is_new ? std::max(size, guess) : assembly.size + size);
    current_ = &assembly;
    return framing::fragment_header_bytes;
}

void FrameReader::finish_frame(Sink sink) {
    Assembly& assembly = *std::exchange(current_, nullptr);
    const Bytes bytes = assembly.buffer->bytes().first(assembly.size);
    if (assembly.fragments_left == 0) {
        emit(bytes, assembly.buffer.get(), sink);
        assembly = {};
        return;
    }
    if (assembly.terms_offset == 0) {  // frames before the last fragment may already rely on these atoms
        WireReader reader(bytes);
        read_atoms(reader, assembly.atoms);
        assembly.terms_offset = bytes.size() - reader.rest().size();
    }
    fragment_likely_ = assembly.fragments_left > 1;
    if (fragment_likely_) return;
    sink({bytes.subspan(assembly.terms_offset), false, assembly.atoms, assembly.buffer.get()});
    sequences_.erase(uint64_t{assembly.sequence});
}

void FrameReader::emit(Bytes frame, vm::Buffer* source, Sink sink) {
    WireReader reader(frame);
    const auto kind = reader.read<uint8_t>();
    if (kind == framing::pass_through) return sink({reader.rest(), true, {}, source});
    require(kind == vm::external_version && reader.read<uint8_t>() == framing::whole, "unknown_frame");
    read_atoms(reader, atoms_);
    sink({reader.rest(), false, atoms_, source});
}

/// A count, a half byte of flags for each atom and one more for all, and then each atom's place in the
/// cache, with its text if that place is being given to it.
void FrameReader::read_atoms(WireReader& reader, std::vector<vm::Term>& atoms) {
    constexpr unsigned is_new = 8, segment_mask = 7, has_long_lengths = 1;
    atoms.clear();
    const size_t count = reader.read<uint8_t>();
    if (count == 0) return;
    const Bytes flags = reader.take(count / 2 + 1);
    const auto half_byte = [&](size_t index) { return unsigned{flags[index / 2]} >> (index % 2 * 4); };
    const bool long_lengths = (half_byte(count) & has_long_lengths) != 0;
    for (size_t i = 0; i < count; ++i) {
        vm::Term& entry = atom_cache_[(half_byte(i) & segment_mask) << 8 | reader.read<uint8_t>()];
        if ((half_byte(i) & is_new) != 0) {
            const auto text =
                reader.take_text(long_lengths ? reader.read<uint16_t>() : reader.read<uint8_t>());
            entry = vm::is_valid_utf8(text) ? vm::intern(text, vm::atom_limit()) : vm::Term::none();
        }
        require(entry.is_atom(), "bad_atom_cache");
        atoms.push_back(entry);
    }
}

}  // namespace purlin::distribution
