#include "channel/schema/evaluator.hpp"

#include <algorithm>
#include <bit>
#include <functional>
#include <unordered_map>
#include <utility>
#include <vector>

#include "channel/schema/dynamic_scope.hpp"

namespace purlin::channel::schema {
namespace {

using Kind = Json::Kind;

/// A check that has used this share of its budget starts to remember verdicts. Most never do.
constexpr uint64_t share_before_remembering = 64;
/// A verdict that took fewer steps is as quick to reach again.
constexpr uint64_t steps_worth_remembering = 64;
constexpr size_t max_remembered_bytes = size_t{64} << 20;

/// Which items or members of a value some schema has evaluated, a byte for each.
using Marks = std::vector<uint8_t>;

/// A value, as one schema of a chain sees it.
struct Visit {
    void mark(size_t index) const {
        if (marks) (*marks)[index] = 1;
    }

    const Json& value;
    DynamicScope* scope = nullptr;
    Marks* marks = nullptr;  // null if no unevaluated keyword will ask
    size_t chain = 0;
};

struct Question {
    bool operator==(const Question&) const = default;

    const Node* node;
    const Json* value;
    const DynamicScope* scope;
    bool wants_marks;
};

struct QuestionHash {
    size_t operator()(const Question& question) const {
        const std::hash<const void*> hash;
        return (hash(question.node) * 1'000'003 + hash(question.scope)) * 1'000'003 + hash(question.value);
    }
};

struct Answer {
    std::optional<Failure> failure;
    Marks marks;
};

bool has_type(const Json& value, Types types) {
    return (types & type_of(value.kind())) != 0 ||
           ((types & integer_type) != 0 && value.is(Kind::number) && value.number().is_integer());
}

/// Every function that returns false has set `failure_`, and the last to set it has the verdict.
class Evaluator {
public:
    explicit Evaluator(Budget& budget)
        : budget_(budget), remember_after_(budget.left() / share_before_remembering) {}

    std::optional<Failure> run(const Node& root, const Json& payload) {
        if (apply(nullptr, root, {.value = payload, .scope = &outermost_})) return std::nullopt;
        return failure_;
    }

private:
    bool fail(const Failure& failure) {
        failure_ = failure;
        return false;
    }

    /// Applies `node`, which `by` leads to. The visit's marks change only if it passes.
    bool apply(const Rule* by, const Node& node, Visit visit) {
        budget_.spend(1 + node.rules.size());
        if (node.is_false) return fail({.rule = by, .value = &visit.value, .is_forbidden = true});
        if (++visit.chain > Program::max_chain) throw EndlessReference{};
        if (node.dynamic_anchors) visit.scope = &visit.scope->enter(*node.dynamic_anchors, budget_);
        // Only references can bring one schema to one value twice, and so take exponential time.
        const bool remembers = node.is_referred_to && budget_.used() > remember_after_;
        const bool needs_marks = (visit.marks || node.has_unevaluated) &&
                                 (visit.value.is(Kind::array) || visit.value.is(Kind::object));
        return remembers || needs_marks ? apply_with_records(node, visit, remembers, needs_marks)
                                        : passes_rules(node, visit);
    }

    [[gnu::noinline]] bool apply_with_records(const Node& node, Visit visit, bool remembers,
                                              bool needs_marks) {
        const Question question{
            .node = &node, .value = &visit.value, .scope = visit.scope, .wants_marks = needs_marks};
        Marks* const outer_marks = visit.marks;
        budget_.spend(4 + (needs_marks ? visit.value.size() / 16 : 0));
        if (remembers)
            if (const auto known = answers_.find(question); known != answers_.end())
                return accept(known->second, outer_marks);

        const uint64_t used_before = budget_.used();
        Answer answer{.marks = Marks(needs_marks ? visit.value.size() : 0)};
        visit.marks = needs_marks ? &answer.marks : nullptr;
        if (!passes_rules(node, visit)) answer.failure = failure_;
        const bool passed = accept(answer, outer_marks);
        if (remembers && budget_.used() - used_before >= steps_worth_remembering)
            remember(question, std::move(answer));
        return passed;
    }

    bool accept(const Answer& answer, Marks* marks) {
        if (answer.failure) return fail(*answer.failure);
        if (marks) std::ranges::transform(answer.marks, *marks, marks->begin(), std::bit_or());
        return true;
    }

    void remember(const Question& question, Answer answer) {
        budget_.spend(16);
        const size_t bytes = sizeof question + sizeof answer + answer.marks.size();
        if (remembered_bytes_ + bytes > max_remembered_bytes) {
            answers_.clear();
            remembered_bytes_ = 0;
        }
        remembered_bytes_ += bytes;
        answers_.emplace(question, std::move(answer));
    }

    bool passes_rules(const Node& node, const Visit& visit) {
        const Types type = type_of(visit.value.kind());
        for (const Rule& rule : node.rules)
            if ((rule.applies_to & type) != 0 && !passes(rule, visit)) return false;
        return true;
    }

    bool passes(const Rule& rule, const Visit& visit) {
        const Json& value = visit.value;
        const auto unless = [&](bool holds) { return holds || fail({.rule = &rule, .value = &value}); };
        const auto order = [&] { return compare(value, *rule.operand, budget_); };
        switch (rule.check) {
            case Check::none: return true;
            case Check::type: return unless(has_type(value, rule.types));
            case Check::constant: return unless(order() == 0);
            case Check::enumeration:
                return unless(std::ranges::binary_search(rule.sorted_choices, &value, Less{budget_}));
            case Check::minimum: return unless(order() >= 0);
            case Check::maximum: return unless(order() <= 0);
            case Check::exclusive_minimum: return unless(order() > 0);
            case Check::exclusive_maximum: return unless(order() < 0);
            case Check::multiple_of:
                return unless(value.number().is_multiple_of(rule.operand->number(), budget_));
            case Check::min_size: return unless(length_of(value) >= rule.count);
            case Check::max_size: return unless(value.size() <= rule.count || length_of(value) <= rule.count);
            case Check::pattern: return unless(rule.patterns[0]->matches(value.text(), budget_));
            case Check::unique_items: return unique_items(rule, value);
            case Check::prefix_items:
                return items(rule, visit, 0, std::min(value.size(), rule.schemas.size()));
            case Check::items: return items(rule, visit, rule.count, value.size());
            case Check::contains: return contains(rule, visit);
            case Check::required: return has_names(rule, *rule.operand, value);
            case Check::dependencies: return dependencies(rule, visit);
            case Check::properties: return properties(rule, visit);
            case Check::pattern_properties: return pattern_properties(rule, visit);
            case Check::additional_properties: return additional_properties(rule, visit);
            case Check::property_names: return property_names(rule, visit);
            case Check::dynamic_reference:
                if (const Node* target = visit.scope->find(rule.anchor, budget_))
                    return apply(&rule, *target, visit);
                [[fallthrough]];
            case Check::reference: return apply(&rule, *rule.schemas[0], visit);
            case Check::all_of:
                return std::ranges::all_of(rule.schemas,
                                           [&](const Node* node) { return apply(&rule, *node, visit); });
            case Check::any_of:
            case Check::one_of: return alternatives(rule, visit);
            case Check::negation:
                return unless(!apply(&rule, *rule.schemas[0],
                                     {.value = value, .scope = visit.scope, .chain = visit.chain}));
            case Check::condition: {
                const Node* branch = rule.schemas[apply(&rule, *rule.schemas[0], visit) ? 1 : 2];
                return !branch || apply(&rule, *branch, visit);
            }
            case Check::unevaluated: return unevaluated(rule, visit);
        }
        std::unreachable();
    }

    struct Less {
        bool operator()(const Json* one, const Json* other) const {
            return compare(*one, *other, budget) < 0;
        }
        Budget& budget;
    };

    /// A string's is in code points.
    size_t length_of(const Json& value) {
        if (!value.is(Kind::string)) return value.size();
        budget_.spend(value.size() / 32);
        return static_cast<size_t>(
            std::ranges::count_if(value.text(), [](char byte) { return (byte & 0xC0) != 0x80; }));
    }

    const Member* look_up(const Json& name, const Json& object) {
        budget_.spend((1 + name.size() / 128) * static_cast<size_t>(std::bit_width(object.size() | 1)));
        return object.member(name.text());
    }

    /// Applies `node` to an item or a member, which is then evaluated.
    bool descend(const Rule& rule, const Node& node, const Visit& visit, size_t index) {
        const Member* member = visit.value.is(Kind::object) ? &visit.value.members()[index] : nullptr;
        if (member && node.is_false)
            return fail(
                {.rule = &rule, .value = &visit.value, .culprit = &member->name, .is_forbidden = true});
        visit.mark(index);
        return apply(&rule, node,
                     {.value = member ? member->value : visit.value.items()[index], .scope = visit.scope});
    }

    [[gnu::noinline]] bool unique_items(const Rule& rule, const Json& array) {
        budget_.spend(4);
        std::vector<const Json*> sorted;
        sorted.reserve(array.size());
        for (const Json& item : array.items()) sorted.push_back(&item);
        const Less less{budget_};
        std::ranges::sort(sorted, less);
        const auto twin = std::ranges::adjacent_find(sorted, std::not_fn(less));
        return twin == sorted.end() || fail({.rule = &rule, .value = &array, .culprit = *twin});
    }

    bool items(const Rule& rule, const Visit& visit, size_t first, size_t end) {
        for (size_t i = first; i < end; ++i)
            if (!descend(rule, *rule.schemas[rule.check == Check::items ? 0 : i], visit, i)) return false;
        return true;
    }

    bool contains(const Rule& rule, const Visit& visit) {
        const bool must_see_all = visit.marks || rule.most != UINT64_MAX;
        size_t matches = 0;
        for (size_t i = 0; i != visit.value.size() && (must_see_all || matches < rule.count); ++i) {
            if (!apply(&rule, *rule.schemas[0], {.value = visit.value.items()[i], .scope = visit.scope}))
                continue;
            ++matches;
            if (rule.marks_evaluated) visit.mark(i);
        }
        return (matches >= rule.count && matches <= rule.most) ||
               fail({.rule = &rule, .value = &visit.value, .matches = matches});
    }

    bool has_names(const Rule& rule, const Json& names, const Json& object) {
        for (const Json& name : names.items())
            if (!look_up(name, object)) return fail({.rule = &rule, .value = &object, .culprit = &name});
        return true;
    }

    /// Whether `test(index in one, index in other)` holds for each name that both objects have.
    template <typename Test>
    bool all_shared_names(const Json& one, const Json& other, Test test) {
        const bool swapped = other.size() < one.size();
        const Json& smaller = swapped ? other : one;
        const Json& larger = swapped ? one : other;
        for (size_t i = 0; i != smaller.size(); ++i) {
            const Member* found = look_up(smaller.members()[i].name, larger);
            if (!found) continue;
            const auto j = static_cast<size_t>(found - larger.members().data());
            if (!test(swapped ? j : i, swapped ? i : j)) return false;
        }
        return true;
    }

    bool dependencies(const Rule& rule, const Visit& visit) {
        return all_shared_names(*rule.operand, visit.value, [&](size_t entry, size_t /*member*/) {
            return rule.schemas[entry] ? apply(&rule, *rule.schemas[entry], visit)
                                       : has_names(rule, rule.operand->members()[entry].value, visit.value);
        });
    }

    bool properties(const Rule& rule, const Visit& visit) {
        return all_shared_names(*rule.operand, visit.value, [&](size_t entry, size_t member) {
            return descend(rule, *rule.schemas[entry], visit, member);
        });
    }

    bool pattern_properties(const Rule& rule, const Visit& visit) {
        for (size_t entry = 0; entry != rule.patterns.size() && visit.value.size() != 0; ++entry)
            for (size_t i = 0; i != visit.value.size(); ++i)
                if (rule.patterns[entry]->matches(visit.value.members()[i].name.text(), budget_) &&
                    !descend(rule, *rule.schemas[entry], visit, i))
                    return false;
        return true;
    }

    bool additional_properties(const Rule& rule, const Visit& visit) {
        for (size_t i = 0; i != visit.value.size(); ++i) {
            const Json& name = visit.value.members()[i].name;
            const auto matches = [&](const Pattern* pattern) {
                return pattern->matches(name.text(), budget_);
            };
            if (rule.named_properties && look_up(name, *rule.named_properties)) continue;
            if (std::ranges::none_of(rule.patterns, matches) && !descend(rule, *rule.schemas[0], visit, i))
                return false;
        }
        return true;
    }

    bool property_names(const Rule& rule, const Visit& visit) {
        for (const Member& member : visit.value.members())
            if (!apply(&rule, *rule.schemas[0], {.value = member.name, .scope = visit.scope}))
                return fail({.rule = &rule, .value = &visit.value, .culprit = &member.name});
        return true;
    }

    bool alternatives(const Rule& rule, const Visit& visit) {
        size_t matches = 0;
        for (const Node* node : rule.schemas) {
            if (!apply(&rule, *node, visit)) continue;
            ++matches;
            if (rule.check == Check::any_of && !visit.marks) break;
            if (rule.check == Check::one_of && matches == 2)
                return fail({.rule = &rule, .value = &visit.value, .matches = matches});
        }
        return matches != 0 || fail({.rule = &rule, .value = &visit.value});
    }

    bool unevaluated(const Rule& rule, const Visit& visit) {
        budget_.spend(visit.value.size() / 8);
        for (size_t i = 0; i != visit.value.size(); ++i)
            if ((*visit.marks)[i] == 0 && !descend(rule, *rule.schemas[0], visit, i)) return false;
        return true;
    }

    Budget& budget_;
    const uint64_t remember_after_;
    Failure failure_;
    DynamicScope outermost_;
    std::unordered_map<Question, Answer, QuestionHash> answers_;
    size_t remembered_bytes_ = 0;
};

}  // namespace

std::optional<Failure> evaluate(const Program& program, const Json& payload, Budget& budget) {
    return Evaluator(budget).run(program.root(), payload);
}

}  // namespace purlin::channel::schema
