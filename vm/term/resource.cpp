#include "vm/term/resource.hpp"

#include <mutex>
#include <unordered_map>

#include "vm/term/identifier.hpp"

namespace purlin::vm {
namespace {

struct Published {
    std::mutex mutex;
    std::unordered_map<uint64_t, Resource*> by_number;
};

Published& published() {
    static auto* const instance = new Published;
    return *instance;
}

}  // namespace

Resource::Resource(size_t weight) : Shared(weight), number_(make_ref().payload()) {}

Resource::~Resource() {
    if (!published_) return;
    const std::scoped_lock lock(published().mutex);
    published().by_number.erase(number_);
}

void Resource::publish() {
    if (published_) return;
    const std::scoped_lock lock(published().mutex);
    published().by_number.emplace(number_, this);
    published_ = true;
}

Ref<Resource> Resource::find(uint64_t number) {
    const std::scoped_lock lock(published().mutex);
    const auto found = published().by_number.find(number);
    if (found == published().by_number.end() || !found->second->try_retain()) return {};
    return Ref<Resource>::adopt(found->second);
}

}  // namespace purlin::vm
