#pragma once

#include <map>
#include <memory>

#include "channel/schema/budget.hpp"
#include "channel/schema/program.hpp"

namespace purlin::channel::schema {

/// The resources with dynamic anchors that a check is within. The same ones, entered in the same order, are
/// the same object. The outermost scope owns all the others.
class DynamicScope {
public:
    DynamicScope() = default;
    DynamicScope(const DynamicScope* outer, const DynamicAnchors* anchors)
        : outer_(outer), anchors_(anchors) {}

    DynamicScope& enter(const DynamicAnchors& anchors, Budget& budget) {
        // A resource matters only if it has an anchor that none further out has.
        bool adds_anchor = false;
        for (const auto& [anchor, node] : anchors) adds_anchor = adds_anchor || !find(anchor, budget);
        if (!adds_anchor) return *this;
        std::unique_ptr<DynamicScope>& inner = inner_[&anchors];
        if (!inner) {
            budget.spend(steps_for_a_scope);
            inner = std::make_unique<DynamicScope>(this, &anchors);
        }
        return *inner;
    }

    /// The outermost schema with that anchor, or null.
    const Node* find(size_t anchor, Budget& budget) const {
        const Node* found = nullptr;
        for (const DynamicScope* scope = this; scope->anchors_; scope = scope->outer_) {
            budget.spend(1);
            if (const auto entry = scope->anchors_->find(anchor); entry != scope->anchors_->end())
                found = entry->second;
        }
        return found;
    }

private:
    /// Dear enough that the budget bounds their memory too.
    static constexpr uint64_t steps_for_a_scope = 2000;

    const DynamicScope* outer_ = nullptr;
    const DynamicAnchors* anchors_ = nullptr;
    std::map<const DynamicAnchors*, std::unique_ptr<DynamicScope>> inner_;
};

}  // namespace purlin::channel::schema
