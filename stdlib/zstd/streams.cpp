#include "stdlib/zstd/context.hpp"
#include "stdlib/zstd/natives.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib::zstd {
using namespace vm;
namespace {

// zstd.erl calls again until all input is taken, so each call makes at most about one block of output.

constexpr size_t bytes_per_reduction = 64;

Term open_compressor(Process& self) {
    return make_resource<Compressor>(ZSTD_createCCtx(), self.pid())->to_term(self.heap());
}

Term open_decompressor(Process& self) {
    return make_resource<Decompressor>(ZSTD_createDCtx(), self.pid())->to_term(self.heap());
}

template <typename Kind>
Term close(Process& /*self*/, Kind& context) {
    context.handle.reset();
    context.dictionary = {};
    return atom::ok;
}

void restart(Compressor& context) { ZSTD_CCtx_reset(context.handle.get(), ZSTD_reset_session_only); }

void restart(Decompressor& context) {
    ZSTD_DCtx_reset(context.handle.get(), ZSTD_reset_session_only);
    context.has_begun = false;
}

template <typename Kind>
Term reset(Process& /*self*/, Kind& context) {
    restart(context);
    return atom::ok;
}

/// One release says whether the input ends here, and the next gives libzstd's own number.
std::optional<ZSTD_EndDirective> directive_of(Term term) {
    if (term.is_boolean()) return term == atom::true_ ? ZSTD_e_end : ZSTD_e_continue;
    for (const ZSTD_EndDirective directive : {ZSTD_e_continue, ZSTD_e_flush, ZSTD_e_end})
        if (term == Term::small(directive)) return directive;
    return std::nullopt;
}

/// One call's worth of work.
class Step {
public:
    Step(Binary data, size_t input_limit, size_t output_size)
        : data_(data),
          buffer_(std::make_unique_for_overwrite<uint8_t[]>(output_size)),
          input_{.src = data.bytes().data(), .size = std::min(data.bytes().size(), input_limit)},
          output_{.dst = buffer_.get(), .size = output_size} {}

    template <typename Kind, typename Codec>
    Result run(Heap& heap, Kind& context, ZSTD_EndDirective directive, Codec codec) {
        size_t pending = codec(&output_, &input_);
        while (!ZSTD_isError(pending) && input_.pos != input_.size && !is_full())
            pending = codec(&output_, &input_);
        if (ZSTD_isError(pending)) {
            restart(context);
            return outcome(heap, pending);
        }
        const Term output = heap.make_binary({buffer_.get(), output_.pos});
        if (const size_t left = data_.bytes().size() - input_.pos; left != 0)
            return heap.make_tuple("continue"_atom, data_.part(heap, input_.pos, left), output);
        if (directive == ZSTD_e_continue) return heap.make_tuple("continue"_atom, output);
        return heap.make_tuple(is_full() && pending != 0 ? "flush"_atom : "done"_atom, output);
    }

    size_t reductions() const { return (input_.pos + output_.pos) / bytes_per_reduction; }

private:
    bool is_full() const { return output_.pos == output_.size; }

    Binary data_;
    std::unique_ptr<uint8_t[]> buffer_;
    ZSTD_inBuffer input_;
    ZSTD_outBuffer output_;
};

/// Input that shrinks well is all taken in one call, however large, so large input goes to the pool.
Result compress(Process& self, Compressor& context, Binary data, Term end) {
    constexpr size_t large_input = 64 << 10;
    const auto directive = directive_of(end);
    if (!directive) return badarg();
    const auto work = [&self, &context, data, directive = *directive]() -> Result {
        return Step(data, SIZE_MAX, ZSTD_CStreamOutSize())
            .run(self.heap(), context, directive, [&](ZSTD_outBuffer* output, ZSTD_inBuffer* input) {
                return ZSTD_compressStream2(context.handle.get(), output, input, directive);
            });
    };
    if (context.is_slow || data.bytes().size() > large_input) return run_computing(self, work);
    self.consume(data.bytes().size() / bytes_per_reduction);
    return work();
}

Result decompress(Process& self, Decompressor& context, Binary data, Term end) {
    constexpr size_t input_limit = 1 << 20;  // matters only for input that gives no output
    const auto directive = directive_of(end);
    if (!directive) return badarg();
    // Beginning a frame that never comes would stop parameters from being set.
    if (!context.has_begun && data.bytes().empty() && directive == ZSTD_e_end)
        return self.heap().make_tuple("done"_atom, data);
    context.has_begun = true;
    Step step(data, input_limit, ZSTD_DStreamOutSize());
    const Result result =
        step.run(self.heap(), context, *directive, [&](ZSTD_outBuffer* output, ZSTD_inBuffer* input) {
            return ZSTD_decompressStream(context.handle.get(), output, input);
        });
    self.consume(step.reductions());
    return result;
}

/// As much of iodata as a frame's header can take up.
std::optional<std::string> start_of(Term data) {
    std::string start;
    const auto wants_more = [&] { return start.size() < ZSTD_FRAMEHEADERSIZE_MAX; };
    const bool is_iodata = walk_iodata(
        data,
        [&](uint8_t byte) {
            if (wants_more()) start += static_cast<char>(byte);
        },
        [&](Bitstring bits) {
            if (!Term(bits).is_binary()) return false;
            if (Heap scratch; wants_more())
                start += Binary(scratch, bits).text().substr(0, ZSTD_FRAMEHEADERSIZE_MAX);
            return true;
        });
    return is_iodata ? std::optional(start) : std::nullopt;
}

Result frame_header(Process& self, Term frame) {
    Heap& heap = self.heap();
    const auto bytes = start_of(frame);
    if (!bytes) return badarg();
    ZSTD_frameHeader header{};
    const size_t code = ZSTD_getFrameHeader(&header, bytes->data(), bytes->size());
    if (ZSTD_isError(code)) return outcome(heap, code);
    if (code == 0 && header.frameType == ZSTD_skippableFrame) {  // as libzstd fills them in from 1.5.7
        header.headerSize = ZSTD_SKIPPABLEHEADERSIZE;
        header.dictID = static_cast<uint8_t>(bytes->front()) & ~ZSTD_MAGIC_SKIPPABLE_MASK;
    }
    const Term content_size = header.frameContentSize == ZSTD_CONTENTSIZE_UNKNOWN
                                  ? atom::undefined
                                  : heap.make_integer(header.frameContentSize);
    const Term type = header.frameType == ZSTD_frame ? "ZSTD_frame"_atom : "ZSTD_skippableFrame"_atom;
    return heap.make_tuple(atom::ok,
                           Map::of(heap, {{"frameContentSize"_atom, content_size},
                                          {"windowSize"_atom, heap.make_integer(header.windowSize)},
                                          {"blockSizeMax"_atom, Term::small(header.blockSizeMax)},
                                          {"frameType"_atom, type},
                                          {"headerSize"_atom, Term::small(header.headerSize)},
                                          {"dictID"_atom, Term::small(header.dictID)},
                                          {"checksumFlag"_atom, Term::boolean(header.checksumFlag != 0)}}));
}

template <unsigned (*Read)(const void*, size_t)>
Result dictionary_id_in(Process& /*self*/, Term data) {
    const auto bytes = start_of(data);
    return bytes ? Result(Term::small(Read(bytes->data(), bytes->size()))) : badarg();
}

}  // namespace

void register_natives(NativeTable& table) {
    add<open_compressor>(table, "init_compress_nif");
    add_owned<compress>(table, "compress_stream_nif");
    add_owned<reset<Compressor>>(table, "compress_reset_nif");
    add_owned<close<Compressor>>(table, "compress_close_nif");
    add<open_decompressor>(table, "init_decompress_nif");
    add_owned<decompress>(table, "decompress_stream_nif");
    add_owned<reset<Decompressor>>(table, "decompress_reset_nif");
    add_owned<close<Decompressor>>(table, "decompress_close_nif");
    add<frame_header>(table, "get_frame_header_nif");
    add<dictionary_id_in<ZSTD_getDictID_fromDict>>(table, "getDictId_fromDict_nif");
    add<dictionary_id_in<ZSTD_getDictID_fromFrame>>(table, "getDictId_fromFrame_nif");
    register_dictionary_natives(table);
    register_parameter_natives(table);
}

}  // namespace purlin::stdlib::zstd
