#include <algorithm>
#include <boost/unordered/unordered_flat_map.hpp>

#include "stdlib/nif/environment.hpp"

namespace purlin::stdlib::nif {
namespace {

std::atomic<uint64_t> times_terms_were_freed = 0;

/// An array must last as long as its tuple. The stock VM ignores `env` here, so libraries pass any, or none.
TupleViews& views_for(ErlNifEnv* env, Term tuple) {
    if (env && (env->process || env->own_heap.holds(tuple))) return env->tuple_views;
    if (ErlNifEnv* call = InCall::current()) return call->tuple_views;
    thread_local TupleViews of_thread;
    return env ? env->tuple_views : of_thread;
}

}  // namespace

bool OwnHeap::holds(Term term) const {
    for (Chunk* chunk = chunks_; chunk; chunk = chunk->previous) {
        if (term.address() >= chunk->begin() && term.address() < chunk->end()) return true;
    }
    return false;
}

struct TupleViews::Table {
    struct View {
        std::span<ERL_NIF_TERM> words;
        uint64_t checked_at = 0;  // a value of times_terms_were_freed
    };

    Heap arrays;
    boost::unordered_flat_map<Word, View> by_tuple;
};

TupleViews::TupleViews() = default;
TupleViews::~TupleViews() = default;

void TupleViews::clear() { table_.reset(); }
void TupleViews::note_freed_terms() { times_terms_were_freed.fetch_add(1, std::memory_order_relaxed); }

const ERL_NIF_TERM* TupleViews::of(Tuple tuple) {
    const uint64_t now = times_terms_were_freed.load(std::memory_order_relaxed);
    const SpinGuard guard(lock_);
    if (!table_) table_ = std::make_unique<Table>();
    Table::View& view = table_->by_tuple[Term(tuple).raw()];
    const bool is_new = !view.words.data() || view.words.size() < tuple.size();
    if (is_new)
        view.words = {reinterpret_cast<ERL_NIF_TERM*>(table_->arrays.allocate_tuple(tuple.size()).begin()),
                      tuple.size()};
    // Other threads may be reading the array, so it is written only if its tuple has given way to another.
    if (is_new ||
        (view.checked_at != now && !std::ranges::equal(tuple, view.words.first(tuple.size()), {}, to_nif)))
        std::ranges::transform(tuple, view.words.begin(), to_nif);
    view.checked_at = now;
    return view.words.data();
}

}  // namespace purlin::stdlib::nif

using namespace purlin::stdlib::nif;

int enif_get_tuple(ErlNifEnv* env, ERL_NIF_TERM term, int* size, const ERL_NIF_TERM** elements) {
    if (!from_nif(term).is_tuple()) return 0;
    const Tuple tuple(from_nif(term));
    *elements = views_for(env, tuple).of(tuple);
    *size = static_cast<int>(tuple.size());
    return 1;
}
