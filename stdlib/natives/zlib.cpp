#include <zlib.h>
#include <deque>

#include "stdlib/natives/families.hpp"
#include "vm/term/iodata.hpp"
#include "vm/term/packing.hpp"

namespace purlin::stdlib {
namespace {

// zlib.erl queues input, and then asks for one bounded chunk of work at a time.

Result outcome(Heap& heap, int code) {
    switch (code) {
        case Z_OK: return atom::ok;
        case Z_STREAM_END: return "stream_end"_atom;
        case Z_STREAM_ERROR: return raise("stream_error"_atom);
        case Z_DATA_ERROR: return raise("data_error"_atom);
        case Z_MEM_ERROR: return raise("mem_error"_atom);
        case Z_BUF_ERROR: return raise("buf_error"_atom);
        case Z_VERSION_ERROR: return raise("version_error"_atom);
        default: return raise(heap.make_tuple("unknown_error"_atom, Term::small(code)));
    }
}

/// Only its controlling process uses a stream, so it needs no lock.
class Stream final : public Resource {
public:
    enum class State : uint8_t { idle, deflating, inflating, closed, any };
    /// What inflation does with bytes after the end of the stream, numbered as in zlib.erl.
    enum class Trailing : uint8_t { error, reset, cut };
    static constexpr size_t typical_bytes = 64 << 10;
    static constexpr size_t default_chunk_size = 4000;

    explicit Stream(Term owner) : Resource(typical_bytes), controller(owner) {}
    ~Stream() override { end(); }

    int start(State new_state, int code, int window_bits) {
        if (code == Z_OK) state = new_state;
        is_raw = window_bits < 0;
        restart();
        return code;
    }
    void restart() {
        input.clear();
        consumed = 0;
        stash = {};
        crc = 0;
        has_ended = false;
    }
    int end() {
        int code = Z_OK;
        if (state == State::deflating) code = deflateEnd(&z);
        if (state == State::inflating) code = inflateEnd(&z);
        state = State::idle;
        restart();
        return code;
    }

    /// Runs the codec over at most `input_limit` bytes, and returns its last code.
    int pump(Heap& scratch, size_t input_limit, int flush) {
        int code = Z_OK;
        while (code == Z_OK && !input.empty() && input_limit != 0 && z.avail_out != 0) {
            const auto bytes = Binary(scratch, input.front().get()).bytes().subspan(consumed);
            z.next_in = const_cast<uint8_t*>(bytes.data());  // NOLINT(cppcoreguidelines-pro-type-const-cast)
            z.avail_in = static_cast<uInt>(std::min(bytes.size(), input_limit));
            code = step(Z_NO_FLUSH);
            const auto used = static_cast<size_t>(z.next_in - bytes.data());
            if (state == State::deflating && is_raw) crc = crc32_z(crc, bytes.data(), used);
            input_limit -= used;
            consumed = used == bytes.size() ? 0 : consumed + used;
            if (used == bytes.size()) input.pop_front();
        }
        z.avail_in = 0;
        if (code == Z_OK && flush != Z_NO_FLUSH && input.empty() && z.avail_out != 0) code = step(flush);
        if (code == Z_OK && state == State::inflating && input.empty() && z.avail_out != 0)
            code = step(flush);
        return code == Z_BUF_ERROR ? Z_OK : code;
    }

    std::atomic<Term> controller;
    z_stream z{};
    State state = State::idle;
    Trailing trailing = Trailing::cut;
    bool is_raw = false;
    bool has_ended = false;
    uLong crc = 0;  // of the plain bytes of a raw stream
    size_t chunk_size = default_chunk_size;
    std::deque<OwnedTerm> input;  // bounded by its owner, who fills and drains it
    size_t consumed = 0;          // of the first binary
    OwnedTerm stash;

private:
    int step(int flush) { return state == State::deflating ? deflate(&z, flush) : inflate(&z, flush); }
};
using State = Stream::State;

/// Makes a native of a function that needs its stream in a certain state.
template <State Needed, auto Function>
struct InState;
template <State Needed, typename Returned, typename... Rest, Returned (*Function)(Process&, Stream&, Rest...)>
struct InState<Needed, Function> {
    static Result call(Process& self, Stream& stream, Rest... rest) {
        if (stream.controller.load() != self.pid()) return raise("not_on_controlling_process"_atom);
        if (stream.state == State::closed || (Needed != State::any && stream.state != Needed))
            return raise(Needed == State::idle ? "already_initialized"_atom : "not_initialized"_atom);
        return Function(self, stream, rest...);
    }
};

Term open_stream(Process& self) { return make_resource<Stream>(self.pid())->to_term(self.heap()); }

Term close_stream(Process& /*self*/, Stream& stream) {
    stream.end();
    stream.state = State::closed;
    return atom::ok;
}

Term set_controller(Process& /*self*/, Stream& stream, LocalPid pid) {
    stream.controller = pid;
    return atom::ok;
}

Result deflate_init(Process& self, Stream& stream, int64_t level, int64_t method, int64_t bits,
                    int64_t memory, int64_t strategy) {
    const int code =
        deflateInit2(&stream.z, static_cast<int>(level), static_cast<int>(method), static_cast<int>(bits),
                     static_cast<int>(memory), static_cast<int>(strategy));
    return outcome(self.heap(), stream.start(State::deflating, code, static_cast<int>(bits)));
}

Result inflate_init(Process& self, Stream& stream, int64_t bits, size_t trailing) {
    stream.trailing = static_cast<Stream::Trailing>(trailing);
    return outcome(self.heap(),
                   stream.start(State::inflating, inflateInit2(&stream.z, static_cast<int>(bits)),
                                static_cast<int>(bits)));
}

Result set_dictionary(Process& self, Stream& stream, Term data) {
    const auto bytes = iodata_to_string(data);
    if (!bytes) return badarg();
    const bool deflates = stream.state == State::deflating;
    const int code = (deflates ? deflateSetDictionary : inflateSetDictionary)(
        &stream.z, reinterpret_cast<const Bytef*>(bytes->data()), static_cast<uInt>(bytes->size()));
    return code == Z_OK && deflates ? Result(Term::small(stream.z.adler)) : outcome(self.heap(), code);
}

Result get_dictionary(Process& self, Stream& stream) {
    std::vector<uint8_t> bytes(size_t{1} << MAX_WBITS);
    uInt size = 0;
    const int code = inflateGetDictionary(&stream.z, bytes.data(), &size);
    return code == Z_OK ? Result(self.heap().make_binary(std::span(bytes).first(size)))
                        : outcome(self.heap(), code);
}

Result reset(Process& self, Stream& stream) {
    stream.restart();
    return outcome(self.heap(),
                   stream.state == State::deflating ? deflateReset(&stream.z) : inflateReset(&stream.z));
}

Result end(Process& self, Stream& stream) {
    const bool is_cut_short =
        stream.state == State::inflating && (!stream.has_ended || !stream.input.empty());
    const int code = stream.end();
    return outcome(self.heap(), is_cut_short ? Z_DATA_ERROR : code);
}

/// zlib.erl has just flushed the stream, so this has nothing to write.
Result deflate_params(Process& self, Stream& stream, int64_t level, int64_t strategy) {
    uint8_t unused = 0;
    stream.z.next_out = &unused;
    stream.z.avail_out = 0;
    const int code = deflateParams(&stream.z, static_cast<int>(level), static_cast<int>(strategy));
    stream.z.next_out = nullptr;
    return outcome(self.heap(), code);
}

Result enqueue(Process& /*self*/, Stream& stream, List binaries) {
    if (stream.state == State::idle) return raise("not_initialized"_atom);
    for (const Term binary : binaries) {
        if (!binary.is_binary()) return badarg();
        const Bitstring bits(binary);
        Heap scratch;
        if (bits.bit_size() != 0)
            stream.input.emplace_back(bits.bits().is_aligned() ? binary
                                                               : copy_bitstring(scratch, bits.bits()));
    }
    return atom::ok;
}

Result code_chunk(Process& self, Stream& stream, size_t input_limit, size_t output_limit, int64_t flush) {
    constexpr size_t max_chunk = size_t{1} << 24, bytes_per_reduction = 16;
    if (input_limit == 0 || output_limit == 0 || output_limit > max_chunk) return badarg();
    Heap& heap = self.heap();
    const bool inflates = stream.state == State::inflating;
    if (inflates && stream.has_ended && !stream.input.empty()) {
        if (stream.trailing == Stream::Trailing::error) return outcome(heap, Z_DATA_ERROR);
        if (stream.trailing == Stream::Trailing::cut) stream.input.clear();
        if (stream.trailing == Stream::Trailing::reset) stream.has_ended = inflateReset(&stream.z) != Z_OK;
    }
    const auto output = std::make_unique_for_overwrite<uint8_t[]>(output_limit);
    const uLong read_before = stream.z.total_in;
    stream.z.next_out = output.get();
    stream.z.avail_out = static_cast<uInt>(output_limit);
    const int code = stream.pump(heap, input_limit, static_cast<int>(flush));
    const size_t size = output_limit - stream.z.avail_out;
    self.consume((size + stream.z.total_in - read_before) / bytes_per_reduction);
    if (code < 0) return outcome(heap, code);
    if (inflates && stream.is_raw) stream.crc = crc32_z(stream.crc, output.get(), size);
    stream.has_ended |= code == Z_STREAM_END;

    const Term chunks = size == 0 ? Term::nil() : heap.make_list({heap.make_binary({output.get(), size})});
    if (code == Z_NEED_DICT)
        return heap.make_tuple("need_dictionary"_atom, Term::small(stream.z.adler), chunks);
    const bool is_stuck = code == Z_STREAM_END && !inflates;
    const bool has_more = !is_stuck && (!stream.input.empty() || size == output_limit);
    return heap.make_tuple(has_more ? "continue"_atom : "finished"_atom, chunks);
}

Result checksum(Process& /*self*/, Stream& stream) {
    return stream.state == State::idle ? raise("not_initialized"_atom) : Result(Term::small(stream.crc));
}

Term get_stash(Process& self, Stream& stream) {
    return stream.stash.get().is_none() ? "empty"_atom
                                        : self.heap().make_tuple(atom::ok, stream.stash.copy_to(self.heap()));
}

Term set_stash(Process& /*self*/, Stream& stream, Term term) {
    stream.stash = OwnedTerm(term);
    return atom::ok;
}

Term clear_stash(Process& self, Stream& stream) { return set_stash(self, stream, Term::none()); }
Term get_chunk_size(Process& /*self*/, Stream& stream) { return Term::small(stream.chunk_size); }

Term set_chunk_size(Process& /*self*/, Stream& stream, size_t size) {
    stream.chunk_size = size;
    return atom::ok;
}

template <State Needed, auto Function>
NativeTable::Entry& add(NativeTable& table, std::string_view name) {
    return table.add<&InState<Needed, Function>::call>("zlib", name);
}

}  // namespace

void register_zlib_natives(NativeTable& table) {
    table.add<open_stream>("zlib", "open_nif");
    add<State::any, close_stream>(table, "close_nif");
    add<State::any, set_controller>(table, "set_controller_nif");
    add<State::idle, deflate_init>(table, "deflateInit_nif");
    add<State::deflating, set_dictionary>(table, "deflateSetDictionary_nif");
    add<State::deflating, reset>(table, "deflateReset_nif");
    add<State::deflating, end>(table, "deflateEnd_nif");
    add<State::deflating, deflate_params>(table, "deflateParams_nif");
    add<State::deflating, code_chunk>(table, "deflate_nif");
    add<State::idle, inflate_init>(table, "inflateInit_nif");
    add<State::inflating, set_dictionary>(table, "inflateSetDictionary_nif");
    add<State::inflating, get_dictionary>(table, "inflateGetDictionary_nif");
    add<State::inflating, reset>(table, "inflateReset_nif");
    add<State::inflating, end>(table, "inflateEnd_nif");
    add<State::inflating, code_chunk>(table, "inflate_nif");
    add<State::any, enqueue>(table, "enqueue_nif");
    add<State::any, checksum>(table, "crc32_nif").until(26);
    add<State::any, get_stash>(table, "getStash_nif");
    add<State::any, set_stash>(table, "setStash_nif");
    add<State::any, clear_stash>(table, "clearStash_nif");
    add<State::any, get_chunk_size>(table, "getBufSize_nif").until(26);
    add<State::any, set_chunk_size>(table, "setBufSize_nif").until(26);
}

}  // namespace purlin::stdlib
