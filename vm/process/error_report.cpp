#include "vm/process/error_report.hpp"

#include <cstdio>

#include "vm/process/extras.hpp"
#include "vm/process/registry.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/map.hpp"
#include "vm/term/print.hpp"
#include "vm/term/wire_identifier.hpp"
#include "vm/world/world.hpp"

namespace purlin::vm {

void report_error(Process& self, std::string_view format, Term arguments) {
    Runtime& runtime = self.runtime();
    Term logger = runtime.system_logger;
    if (logger == atom::undefined) return;
    if (logger.is_atom() ? runtime.registry().whereis(logger).is_none() : !runtime.is_alive(logger)) {
        runtime.system_logger.compare_exchange_strong(logger,
                                                      "logger"_atom);  // in place of one that has gone
        logger = "logger"_atom;
    }
    if (logger.is_atom()) logger = runtime.registry().whereis(logger);
    if (logger.is_none()) {  // early in the boot
        constexpr size_t max_bytes = 4000;
        (void)std::fprintf(stderr, "purlin: %s %s\n", std::string(format).c_str(),
                           to_string(arguments, max_bytes).c_str());
        return;
    }
    Heap heap;
    const Term origin = Map::of(heap, {{"emulator"_atom, atom::true_}, {"tag"_atom, atom::error}});
    const Term metadata =
        Map::of(heap, {{"gl"_atom, self.group_leader.get()},
                       {"pid"_atom, self.pid()},
                       {"time"_atom, Term::small(runtime.world().wall_time() / microsecond)},
                       {"error_logger"_atom, origin}});
    runtime.send(logger,
                 heap.make_tuple("log"_atom, atom::error, heap.make_string(format), arguments, metadata));
}

void report_crash(Process& self, Term reason) {
    Heap heap;
    const Term node = self.runtime().node().name;
    if (node == "nonode@nohost"_atom)
        report_error(self, "Error in process ~p with exit value:~n~p~n",
                     heap.make_list({self.pid(), reason}));
    else
        report_error(self, "Error in process ~p on node ~p with exit value:~n~p~n",
                     heap.make_list({self.pid(), node, reason}));
}

void report_lack_of_memory(const Process& self) {
    const auto [id, count] = identifier_words(self.pid());
    (void)std::fprintf(stderr, "purlin: out of memory: process <0.%u.%u> exits with system_limit\n", id[0],
                       id[1]);
}

void report_heap_limit(Process& self, size_t words) {
    Heap heap;
    const MaxHeapSize& limit = self.extras().max_heap_size;
    report_error(self,
                 "     Process:          ~p~n     Context:          maximum heap size reached~n     Max Heap "
                 "Size:    ~p~n"
                 "     Total Heap Size:  ~p~n     Kill:             ~p~n",
                 heap.make_list(
                     {self.pid(), Term::small(limit.words), Term::small(words), Term::boolean(limit.kill)}));
}

}  // namespace purlin::vm
