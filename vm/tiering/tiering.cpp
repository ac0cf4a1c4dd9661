#include "vm/tiering/tiering.hpp"

#include "vm/interpreter/entry_points.hpp"

namespace purlin::vm {

void Tiering::on_first_call(Function& function) {
    Handler expected = entry_points.first_call;
    function.current_handler.compare_exchange_strong(expected, entry_points.interpreted_function);
}

}  // namespace purlin::vm
