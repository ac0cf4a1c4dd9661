#include "stdlib/natives/families.hpp"

namespace purlin::stdlib {
namespace {

// The tags of DTrace probes. As in a stock VM that is built without such probes, there is never a tag.

Term get_tag(Process& /*self*/) { return atom::undefined; }
Term put_tag(Process& /*self*/, Term /*tag*/) { return atom::undefined; }
Term spread_tag(Process& /*self*/, Term /*spread*/) { return atom::true_; }
Term with_tag(Process& /*self*/, Term data) { return data; }

}  // namespace

void register_probe_tag_natives(NativeTable& table) {
    table.add<get_tag>("erlang", "dt_get_tag");
    table.add<get_tag>("erlang", "dt_get_tag_data");
    table.add<put_tag>("erlang", "dt_put_tag");
    table.add<spread_tag>("erlang", "dt_spread_tag");
    table.add<spread_tag>("erlang", "dt_restore_tag");
    table.add<with_tag>("erlang", "dt_append_vm_tag_data");
    table.add<with_tag>("erlang", "dt_prepend_vm_tag_data");
}

}  // namespace purlin::stdlib
