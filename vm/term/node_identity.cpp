#include "vm/term/node_identity.hpp"

#include <utility>

namespace purlin::vm {
namespace {

thread_local const NodeIdentity* employer = nullptr;
std::atomic<Release> newest_release;

}  // namespace

NodeIdentity::NodeIdentity(Release release) : release_(release) {
    rename({"nonode@nohost"_atom, 0});
    newest_release = release;
}

const NodeIdentity* NodeIdentity::current() { return employer; }

Release NodeIdentity::current_release() {
    return employer ? employer->release() : newest_release.load(std::memory_order_relaxed);
}

WorkingFor::WorkingFor(const NodeIdentity& node) : outer_(std::exchange(employer, &node)) {}
WorkingFor::~WorkingFor() { employer = outer_; }

}  // namespace purlin::vm
