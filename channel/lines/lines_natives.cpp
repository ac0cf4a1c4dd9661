// The natives of purlin_lines, which states what each does.

#include "channel/lines/lines_natives.hpp"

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

}  // namespace

void register_lines_natives(NativeTable& table) {
    add_metered<count>(table, "purlin_lines", "count");
    add_metered<split>(table, "purlin_lines", "split");
    table.add<whole_size>("purlin_lines", "whole_size");
    table.add<are_similar>("purlin_lines", "are_similar");
}

}  // namespace purlin::channel
