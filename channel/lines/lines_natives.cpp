// The natives of purlin_lines, which states what each does.

#include "channel/lines/lines_natives.hpp"

#include <zstd.h>

#include <memory>

#include "channel/lines/lines.hpp"
#include "vm/process/work_meter.hpp"

namespace purlin::channel {
namespace {

using namespace vm;

Term count(Process& self, Binary lines) {
    size_t total = 0;
    WorkMeter(self).in_pieces(lines.size(), [&](size_t offset, size_t size) {
        total += count_lines(lines.text().substr(offset, size));
    });
    return Term::small(total);
}

Term split(Process& self, Binary lines) {
    WorkMeter meter(self);
    ListBuilder list(self.heap());
    for_each_line(lines.text(), [&](std::string_view line) {
        meter.add(1 + line.size() / WorkMeter::bytes_per_unit);
        list.push_back(
            lines.part(self.heap(), static_cast<size_t>(line.data() - lines.text().data()), line.size()));
    });
    return list.finish();
}

Term whole_size(Process& /*self*/, Binary text) { return Term::small(whole_lines_size(text.text())); }

Term are_similar(Process& self, Binary one, Binary other, size_t thousandths) {
    constexpr size_t longest = 4096 + 64;  // the work grows with the square of the size
    const size_t size = std::max(one.size(), other.size());
    if (size > longest) return atom::false_;
    const size_t max_edits = size * std::min<size_t>(thousandths, 1000) / 1000;
    self.consume(size * max_edits / WorkMeter::units_per_reduction);
    return Term::boolean(within_edit_distance(one.text(), other.text(), max_edits));
}

Result pack(Process& self, List parts) {
    constexpr int level = 1;
    size_t total = 0;
    for (const Term part : parts) {
        if (!part.is_binary()) return badarg();
        total += Binary(self.heap(), part).size();
    }
    const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(), ZSTD_freeCCtx);
    if (!context) throw std::bad_alloc();
    ZSTD_CCtx_setParameter(context.get(), ZSTD_c_compressionLevel, level);
    ZSTD_CCtx_setPledgedSrcSize(context.get(), total);
    // With this much room, each call takes all that it is given.
    const Ref<Buffer> packed = Buffer::allocate(ZSTD_compressBound(total));
    ZSTD_outBuffer out{packed->data(), ZSTD_compressBound(total), 0};
    for (const Term part : parts) {
        const Binary bytes(self.heap(), part);
        ZSTD_inBuffer in{bytes.text().data(), bytes.size(), 0};
        if (ZSTD_isError(ZSTD_compressStream(context.get(), &out, &in)) != 0) throw std::bad_alloc();
    }
    if (ZSTD_endStream(context.get(), &out) != 0) throw std::bad_alloc();
    return self.heap().make_binary(packed->bytes().first(out.pos));
}

Result unpack(Process& self, Binary packed) {
    constexpr size_t most = size_t{256} << 20;
    const size_t size = ZSTD_getFrameContentSize(packed.text().data(), packed.size());
    if (size > most) return badarg();  // as are the values for an error
    Ref<Buffer> bytes = Buffer::allocate(size);
    if (ZSTD_decompress(bytes->data(), size, packed.text().data(), packed.size()) != size) return badarg();
    return self.heap().make_binary(std::move(bytes), 0, size);
}

}  // namespace

void register_lines_natives(NativeTable& table) {
    add_metered<count>(table, "purlin_lines", "count");
    add_metered<split>(table, "purlin_lines", "split");
    table.add<whole_size>("purlin_lines", "whole_size");
    table.add<are_similar>("purlin_lines", "are_similar");
    table.add_blocking<pack>("purlin_lines", "pack");
    table.add_blocking<unpack>("purlin_lines", "unpack");
}

}  // namespace purlin::channel
