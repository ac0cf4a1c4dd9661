#include "vm/process/registry.hpp"

#include <atomic>
#include <map>
#include <mutex>

#include "vm/support/lazy_array.hpp"
#include "vm/term/atom.hpp"

namespace purlin::vm {

struct Registry::State {
    LazyArray<std::atomic<Word>> owners{max_atoms()};  // by the name's index; 0 where there is none
    std::mutex mutex;
    std::map<Word, Term> names;  // by owner
};

Registry::Registry() : state_(std::make_unique<State>()) {}
Registry::~Registry() = default;

bool Registry::add(Term name, Term owner) {
    const std::scoped_lock lock(state_->mutex);
    if (!whereis(name).is_none() || !state_->names.emplace(owner.raw(), name).second) return false;
    state_->owners[name.payload()] = owner.raw();
    return true;
}

Term Registry::remove_name(Term name) {
    const std::scoped_lock lock(state_->mutex);
    const Term owner = whereis(name);
    if (state_->names.erase(owner.raw()) != 0) state_->owners[name.payload()] = 0;
    return owner;
}

void Registry::remove_owner(Term owner) {
    const std::scoped_lock lock(state_->mutex);
    if (const auto entry = state_->names.extract(owner.raw())) state_->owners[entry.mapped().payload()] = 0;
}

Term Registry::whereis(Term name) const {
    const Word owner = state_->owners[name.payload()].load(std::memory_order_acquire);
    return owner == 0 ? Term::none() : Term::from_raw(owner);
}

Term Registry::name_of(Term owner) const {
    const std::scoped_lock lock(state_->mutex);
    const auto found = state_->names.find(owner.raw());
    return found == state_->names.end() ? Term::none() : found->second;
}

std::vector<Term> Registry::names() const {
    const std::scoped_lock lock(state_->mutex);
    std::vector<Term> names;
    names.reserve(state_->names.size());
    for (const auto& [owner, name] : state_->names) names.push_back(name);
    return names;
}

}  // namespace purlin::vm
